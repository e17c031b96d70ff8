"""Branch lengths, model and site log-likelihoods for given trees, with tests between them."""

from phylo_engine.analyses.evaluate.method import Evaluate

analysis = Evaluate()
