"""What the figures of all features share."""
