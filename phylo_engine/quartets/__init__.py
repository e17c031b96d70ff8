"""Quartets: their likelihoods, the table of their topologies, and the trees puzzled from it."""
