"""Model selection (Posada and Crandall 1998)."""

from phylo_engine.analyses.modeltest.method import ModelTest

analysis = ModelTest()
