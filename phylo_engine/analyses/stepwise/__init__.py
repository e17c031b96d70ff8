"""Stepwise addition with rearrangements, as in DPRml (Keane et al. 2005) and fastDNAml."""

from phylo_engine.analyses.stepwise.method import Stepwise

analysis = Stepwise()
