"""The regression of every cell on a few series."""
