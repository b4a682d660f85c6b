"""Finding a fit's labels in another array."""
