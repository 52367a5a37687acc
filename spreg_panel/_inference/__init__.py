"""Scores become covariances and tests."""
