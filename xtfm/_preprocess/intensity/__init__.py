"""Trade intensity: flows over what their period's margins predict."""
