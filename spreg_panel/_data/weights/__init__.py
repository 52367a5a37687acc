"""Weights of any kind become sparse matrices in the order of the entities."""
