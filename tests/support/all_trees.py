"""Every unrooted binary tree of a few taxa, as the referee of searches."""

from phylo_engine.likelihood.engine import Likelihood
from phylo_engine.trees.topology import Topology
from phylo_engine.trees.tree import Tree


def all_trees(names):
    taxa = len(names)
    grown = [{0: taxa, 1: taxa, 2: taxa}]
    for taxon in range(3, taxa):
        joint = taxa + taxon - 2
        grown = [
            parent | {taxon: joint, node: joint, joint: parent[node]}
            for parent in grown
            for node in parent
        ]
    return [
        Tree.from_parents(names, [parent.get(node, -1) for node in range(2 * taxa - 2)])
        for parent in grown
    ]


def best_of_all_trees(alignment, model):
    likelihood, scores = Likelihood(alignment.patterns, model), []
    for tree in all_trees(alignment.names):
        likelihood.set_tree(Topology.from_tree(tree))
        scores.append(likelihood.optimise_branches(1e-3))
    return max(scores)
