"""A frame, a formula and weights become one aligned, checked, immutable panel."""
