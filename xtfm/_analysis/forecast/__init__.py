"""Forecasts of the data, and of a fit's signal."""
