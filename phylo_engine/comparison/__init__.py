"""Comparing fitted trees: resampling tests, and a map of their distances."""
