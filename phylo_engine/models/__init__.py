"""Substitution models and rate variation across sites."""
