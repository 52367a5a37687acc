"""Numerical linear algebra for spatial filters. Arrays only."""
