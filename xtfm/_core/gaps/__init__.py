"""Fitting with missing values."""
