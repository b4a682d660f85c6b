"""The signal's principal components, or EOFs."""
