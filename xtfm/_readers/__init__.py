"""From tables and trade databases to labelled arrays."""
