"""The statsmodels model and results classes that all models share."""
