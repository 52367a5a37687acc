"""Random effects with spatially correlated error components (Kapoor, 2003, chapter 2)."""
