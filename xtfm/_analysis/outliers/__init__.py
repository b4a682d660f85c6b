"""Finding the values that are probably wrong."""
