"""Imputation with nothing to tune. Its arrays have time last, so a series is a row."""
