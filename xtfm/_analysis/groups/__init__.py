"""Groups of labels, and the trade between hubs."""
