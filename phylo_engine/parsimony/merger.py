"""The strict consensus merger (Huson et al. 1999), and random refinement to a binary tree."""

from collections import defaultdict

import numpy as np

from phylo_engine.trees.tree import Tree


class _Paths:
    """A tree hung from a shared taxon, as seen from the other taxa that it shares.

    `below[node]` has a bit for each of those under the node. Nodes with the same bits make a path,
    listed upward: a node of the restricted tree, and then those that only carry private subtrees.
    """

    def __init__(self, tree: Tree, anchor: str, bits: dict[str, int]) -> None:
        self.tree = tree.hung_from(tree.names.index(anchor))
        self.parent = self.tree.parent.tolist()
        self.below = [bits.get(name, 0) for name in tree.names]
        self.below += [0] * (len(self.parent) - tree.taxa)
        self.paths: dict[int, list[int]] = defaultdict(list)
        for node, above in enumerate(self.parent):
            if self.below[node]:
                self.paths[self.below[node]].append(node)
            if above >= 0:
                self.below[above] |= self.below[node]


def merge(first: Tree, second: Tree) -> Tree:
    """One tree on the taxa of two that share at least three.

    Branches on which they disagree are contracted. Where both hang private subtrees on the same
    branch, which is a collision, all of those meet at one node.
    """
    anchor, *shared = sorted(set(first.names) & set(second.names))
    bits = {name: 1 << bit for bit, name in enumerate(shared)}
    sides = [_Paths(tree, anchor, bits) for tree in (first, second)]
    names = list(dict.fromkeys(first.names + second.names))
    number = {name: taxon for taxon, name in enumerate(names)}
    parent = [-1] * len(names)

    def new_node() -> int:
        parent.append(-1)
        return len(parent) - 1

    # Where each tree's nodes end up. Those of a contracted branch are filled in from above.
    places = [{t: number[name] for t, name in enumerate(side.tree.names)} for side in sides]
    for group in sorted(sides[0].paths.keys() & sides[1].paths.keys()):
        paths = [side.paths[group] for side in sides]
        bottom = places[0][paths[0][0]] if group.bit_count() == 1 else new_node()
        collision = new_node() if min(map(len, paths)) > 1 else None
        for place, path in zip(places, paths, strict=True):
            place[path[0]] = bottom
            place.update({node: collision or new_node() for node in path[1:]})
    for side, other, place in zip(sides, sides[::-1], places, strict=True):
        for node in reversed(range(side.tree.root)):
            group, above = side.below[node], place[side.parent[node]]
            if node not in place:
                place[node] = above if group else new_node()
            if place[node] == number[anchor]:
                group = side.below[-1]
            # A branch that only the other tree has divided keeps that tree's nodes.
            overruled = group and len(side.paths[group]) == 1 < len(other.paths.get(group, ()))
            if place[node] != above and not overruled:
                parent[place[node]] = above
    return Tree.from_parents(names, parent)


def refine(tree: Tree, random: np.random.Generator) -> Tree:
    """An unrooted tree with its polytomies resolved at random."""
    parent = tree.parent.tolist()
    for node in range(tree.taxa, tree.root + 1):
        loose = list(tree.children[node])
        while len(loose) > 2 + (node == tree.root):
            for _ in range(2):
                parent[loose.pop(random.integers(len(loose)))] = len(parent)
            loose.append(len(parent))
            parent.append(node)
    return Tree.from_parents(tree.names, parent)
