"""The CP (PARAFAC) decomposition of the signal."""
