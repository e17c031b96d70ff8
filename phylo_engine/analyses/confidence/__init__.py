"""covSEARCH (Blouin et al.): the set of trees that the data cannot tell from the best."""

from phylo_engine.analyses.confidence.method import Confidence

analysis = Confidence()
