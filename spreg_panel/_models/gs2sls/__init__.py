"""Generalized spatial two-stage least squares (Kapoor, 2003, section 3.4)."""
