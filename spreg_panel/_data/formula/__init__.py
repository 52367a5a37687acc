"""A formula, or arrays, become the columns of a model."""
