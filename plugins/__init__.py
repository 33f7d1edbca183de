"""Adapters that put the decoder into a host program. Private: use the `bcimod` command."""
