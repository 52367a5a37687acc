"""Entities and periods: where each row of a long frame belongs, and what its columns hold."""
