"""Classifiers of feature vectors, and the rules that adapt them."""
