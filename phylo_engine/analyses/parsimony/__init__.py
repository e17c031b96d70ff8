"""Maximum parsimony by PRec-I-DCM3 (Dotsenko et al. 2005)."""

from phylo_engine.analyses.parsimony.method import Parsimony

analysis = Parsimony()
