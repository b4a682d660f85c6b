"""The estimators of the loading spaces, with and without missing values."""
