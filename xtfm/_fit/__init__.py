"""From checked data to all that a fit knows, and applying that to other data."""
