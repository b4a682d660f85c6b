"""Passes over blocks of time, in threads or on dask."""
