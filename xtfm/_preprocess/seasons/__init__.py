"""Each cell's seasonality and linear trend."""
