"""The fast maximum-likelihood search, with branch support."""

from phylo_engine.analyses.ml.method import MaximumLikelihood

analysis = MaximumLikelihood()
