"""Results to and from saved format 1."""
