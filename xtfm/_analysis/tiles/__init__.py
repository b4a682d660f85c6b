"""Cutting an array into tiles, each with all of time, and working on them through dask."""
