"""The binary tree that kernels rearrange: an array of half-edges.

With n taxa, half-edge i < n leaves tip i, and inner node k owns the three half-edges from n + 3k.
`back[h]` is the other half of h's branch, or -1 while h is not in the tree, so a tree may hold only
some of the taxa. A half-edge also names a subtree: the one on its own side of the branch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phylo_engine.trees.tree import Tree

DEFAULT_LENGTH = 0.05
SHORTEST_BRANCH = 1e-6
LONGEST_BRANCH = 10.0


def turns(taxa: int) -> NDArray[np.int32]:
    """For each half-edge, the next one around its node; a tip's is itself."""
    inner = np.arange(3 * (taxa - 2)).reshape(-1, 3)[:, [1, 2, 0]].ravel() + taxa
    return np.concatenate([np.arange(taxa), inner]).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Topology:
    """Both halves of a branch hold its length. An inner branch of exactly 0 is a polytomy's."""

    back: NDArray[np.int32]
    lengths: NDArray[np.float64]

    @property
    def taxa(self) -> int:
        return (len(self.back) + 6) // 4

    @classmethod
    def from_tree(cls, tree: Tree, names: Sequence[str] | None = None) -> "Topology":
        """Convert a tree of three or more of `names`, with its lengths brought within bounds."""
        names = tree.names if names is None else names
        tree = tree.unrooted()
        number = {name: taxon for taxon, name in enumerate(names)}
        back, lengths = np.full(4 * len(names) - 6, -1, np.int32), np.zeros(4 * len(names) - 6)
        given = np.nan_to_num(tree.lengths, nan=DEFAULT_LENGTH)
        given = np.clip(given, SHORTEST_BRANCH, LONGEST_BRANCH)
        upward = [number[name] for name in tree.names]
        free = len(names)

        def link(half: int, other: int, length: float) -> None:
            back[half], back[other] = other, half
            lengths[half] = lengths[other] = length

        for node in range(tree.taxa, tree.root + 1):
            (top, length), *rest = ((upward[child], given[child]) for child in tree.children[node])
            last = rest.pop() if node == tree.root else None
            for child in rest:
                link(free + 1, top, length)
                link(free + 2, *child)
                top, length, free = free, 0.0, free + 3
            if last:
                link(top, *last)
            upward.append(top)
        return cls(back, lengths)

    def resolved(self) -> "Topology":
        """With each polytomy's branches made real ones, of the shortest length."""
        return Topology(self.back, np.maximum(self.lengths, SHORTEST_BRANCH))

    def to_tree(self, names: Sequence[str]) -> Tree:
        """The tree of the taxa that are in place, with polytomies restored."""
        return self.numbered_tree(names)[0]

    def numbered_tree(self, names: Sequence[str]) -> tuple[Tree, NDArray[np.int32]]:
        """`to_tree`, and for each node but the root the half-edge that leads up from it."""
        taxa, back, turn = self.taxa, self.back.tolist(), turns(self.taxa).tolist()
        tips = [tip for tip in range(taxa) if back[tip] >= 0]
        inner: list[int] = [back[tips[0]]]
        above = {tips[0]: 0}
        pending = [(inner[0], 0)]
        for half, owner in pending:
            for child in back[turn[half]], back[turn[turn[half]]]:
                above[child] = owner
                if child >= taxa and self.lengths[child] == 0:
                    pending.append((child, owner))
                elif child >= taxa:
                    pending.append((child, len(inner)))
                    inner.append(child)
        halves = np.array(tips + inner[:0:-1], np.int32)
        parent = [len(halves) - above[half] for half in halves.tolist()]
        lengths = np.append(self.lengths[halves], np.nan)
        present = tuple(names[tip] for tip in tips)
        return Tree(present, np.array([*parent, -1], np.int32), lengths), halves

    def to_state(self) -> dict[str, Any]:
        """The form in which a tree travels in states and partial results."""
        return {"back": self.back, "lengths": self.lengths}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Topology":
        return cls(state["back"], state["lengths"])
