"""Ordinary least-squares branch lengths, in quadratic time."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from phylo_engine.trees.tree import Tree


def with_least_squares_lengths(tree: Tree, matrix: NDArray[np.float64]) -> Tree:
    """The unrooted binary tree with the lengths that fit the distances best, negative or not."""
    taxa, root = tree.taxa, tree.root
    # Three subtrees meet at an inner node. Between any two, the distances add up to half of:
    # those across the one's branch, plus those across the other's, less those across the third's.
    across, sizes = np.zeros(root), np.ones(root)
    across[:taxa] = matrix.sum(axis=1)
    members = {taxon: [taxon] for taxon in range(taxa)}
    for node in range(taxa, root):
        left, right = tree.children[node]
        between = matrix[np.ix_(members[left], members[right])].sum()
        across[node] = across[left] + across[right] - 2 * between
        members[node] = members.pop(left) + members.pop(right)
        sizes[node] = len(members[node])

    def reach(node: int, branch: int) -> float:
        """The mean distance from one end of a branch to the taxa beyond its other end."""
        one, other = (b for b in (*tree.children[node], node) if b not in (branch, root))
        first, second = (taxa - sizes[b] if b == node else sizes[b] for b in (one, other))
        rest = taxa - first - second
        apart = (across[one] + across[other] - across[branch]) / (2 * first * second)
        from_first = (across[one] + across[branch] - across[other]) / (2 * first * rest)
        from_second = (across[other] + across[branch] - across[one]) / (2 * second * rest)
        return (from_first + from_second - apart) / 2

    lengths = np.full(root + 1, np.nan)
    for branch in range(root):
        lengths[branch] = reach(int(tree.parent[branch]), branch)
        if branch >= taxa:
            mean = across[branch] / (sizes[branch] * (taxa - sizes[branch]))
            lengths[branch] += reach(branch, branch) - mean
    return replace(tree, lengths=lengths)
