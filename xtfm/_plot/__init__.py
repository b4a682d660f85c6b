"""The figures of loadings, factors and eigenvalues, and what all figures share."""
