"""Recursive centroid-edge DCM3 (Roshan et al. 2004): overlapping subproblems from a guide tree."""

from dataclasses import dataclass

from phylo_engine.trees.tree import Tree

SMALLEST_LIMIT = 5
"""Five taxa cannot be divided, and six or more always can."""
_MOST_TIES = 3


@dataclass(frozen=True)
class Subproblem:
    """`guide` is the guide tree on the subproblem's taxa, and `parent` the one it is a part of."""

    guide: Tree
    parent: int | None


def decompose(guide: Tree, largest: int) -> list[Subproblem]:
    """The whole problem, and then the parts of each problem that is too large, parents first.

    The guide is an unrooted binary tree with branch lengths.
    """
    problems = [Subproblem(guide, None)]
    for number, problem in enumerate(problems):
        tree = problem.guide
        if tree.taxa > max(largest, SMALLEST_LIMIT):
            problems += [
                Subproblem(tree.restricted([tree.names[taxon] for taxon in part]), number)
                for part in _parts(tree)
            ]
    return problems


def _parts(tree: Tree) -> list[list[int]]:
    """Each subtree around the centroid edge, with the separator: the leaves nearest to that edge.

    Ties are capped, at one leaf a subtree if need be, or a part could be the whole problem again.
    """
    subtrees = _leaves_around(tree, _centroid_edge(tree))
    for cap in _MOST_TIES, 1:
        separator = {
            taxon
            for leaves in subtrees
            for distance, taxon in leaves[:cap]
            if distance == leaves[0][0]
        }
        parts = [sorted(separator.union(taxon for _, taxon in leaves)) for leaves in subtrees]
        parts = [part for part in parts if len(part) > len(separator)]
        if parts and max(map(len, parts)) <= tree.taxa * 3 // 4:
            break
    return parts


def _centroid_edge(tree: Tree) -> int:
    """The lower node of the inner branch that divides the taxa most evenly."""
    below = [1] * tree.taxa + [0] * (tree.root + 1 - tree.taxa)
    for node, above in enumerate(tree.parent[:-1].tolist()):
        below[above] += below[node]
    return min(range(tree.taxa, tree.root), key=lambda node: abs(2 * below[node] - tree.taxa))


def _leaves_around(tree: Tree, lower: int) -> list[list[tuple[float, int]]]:
    """The four subtrees at an inner branch, each as its (distance, taxon), nearest first."""
    parent, lengths = tree.parent.tolist(), tree.lengths.tolist()

    def onward(node: int, previous: int) -> list[tuple[int, float]]:
        ways = [(child, lengths[child]) for child in tree.children[node]]
        ways.append((parent[node], lengths[node]))
        return [way for way in ways if way[0] not in (previous, -1)]

    subtrees = []
    for end, other_end in (lower, parent[lower]), (parent[lower], lower):
        for top, _ in onward(end, other_end):
            reached = [(top, end, 0.0)]
            for node, previous, distance in reached:
                reached += [(to, node, distance + step) for to, step in onward(node, previous)]
            subtrees.append(sorted((far, node) for node, _, far in reached if node < tree.taxa))
    return subtrees
