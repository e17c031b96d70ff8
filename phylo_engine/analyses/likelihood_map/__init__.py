"""Likelihood mapping: how tree-like the data are, or how named groups are related."""

from phylo_engine.analyses.likelihood_map.method import LikelihoodMapping

analysis = LikelihoodMapping()
