"""Covariances and test statistics. Arrays only."""
