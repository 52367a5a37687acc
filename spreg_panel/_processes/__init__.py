"""Spatial filters, their admissible ranges, and serial processes, on arrays."""
