"""What is computed from data or from a fit: a folder for each kind of analysis."""
