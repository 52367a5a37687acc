"""The statsmodels classes that all models share, and the saved format."""
