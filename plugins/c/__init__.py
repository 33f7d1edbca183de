"""Example hosts in C and C++. docs/embedding.md says how to build them."""
