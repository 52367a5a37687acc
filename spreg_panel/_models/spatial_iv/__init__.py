"""Spatial panels by instrumental variables, with absorbed effects or common factors."""
