"""From names and coordinates to axes, and back."""
