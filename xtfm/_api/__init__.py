"""The labelled functions and their results."""
