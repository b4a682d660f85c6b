"""Additive effects of labels in each period."""
