"""Whether the loadings changed over time."""
