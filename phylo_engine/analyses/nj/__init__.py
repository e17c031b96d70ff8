"""Neighbour joining on maximum-likelihood distances."""

from phylo_engine.analyses.nj.method import NeighbourJoining

analysis = NeighbourJoining()
