"""Finding wrong values. Arrays have time first."""
