"""Dates as text or as digits: reading them, and writing more of the same kind."""
