"""Quartet puzzling, as in TREE-PUZZLE."""

from phylo_engine.analyses.puzzle.method import QuartetPuzzling

analysis = QuartetPuzzling()
