"""Matching the factors of one fit to those of another."""
