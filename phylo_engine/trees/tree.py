"""The tree that the engine passes around, held in arrays so that nothing recurses on its depth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree of any degree, read as unrooted wherever the science is concerned.

    Node i is the tip of taxon `names[i]`. Inner nodes follow, each after all of its children, so
    that counting up is a postorder and the last node is the root, whose parent is -1.
    `lengths[node]` (NaN if unknown) and `labels[node]` describe the branch above the node.
    """

    names: tuple[str, ...]
    parent: NDArray[np.int32] = field(repr=False)
    lengths: NDArray[np.float64] = field(repr=False)
    labels: Mapping[int, str] = field(default_factory=dict, repr=False)

    @classmethod
    def from_parents(
        cls,
        names: Sequence[str],
        parent: ArrayLike,
        lengths: ArrayLike | None = None,
        labels: Mapping[int, str] | None = None,
    ) -> "Tree":
        """Build from tips numbered as `names` and inner nodes in any order."""
        parents = np.asarray(parent)
        children = _children(parents)
        order = [int(np.flatnonzero(parents < 0)[0])]
        for node in order:
            order += children[node]
        old = [*range(len(names)), *(node for node in reversed(order) if node >= len(names))]
        new = np.full(len(parents) + 1, -1, np.int32)
        new[old] = np.arange(len(old))
        given = np.full(len(parents), np.nan) if lengths is None else np.asarray(lengths, float)
        moved = {int(new[node]): label for node, label in (labels or {}).items()}
        return cls(tuple(names), new[parents[old]], given[old], moved)

    @property
    def taxa(self) -> int:
        return len(self.names)

    @property
    def root(self) -> int:
        return len(self.parent) - 1

    @cached_property
    def children(self) -> list[list[int]]:
        return _children(self.parent)

    @property
    def total_length(self) -> float:
        return float(np.nansum(self.lengths[:-1]))

    def to_state(self) -> dict[str, Any]:
        """The form in which a tree travels in options and states; labels stay behind."""
        return {"names": list(self.names), "parent": self.parent, "lengths": self.lengths}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Tree":
        return cls(tuple(state["names"]), state["parent"], state["lengths"])

    def with_labels(self, labels: Mapping[int, str]) -> "Tree":
        return replace(self, labels=dict(labels))

    def restricted(self, names: Sequence[str]) -> "Tree":
        """The unrooted tree on these taxa, numbered in this order, with no node of degree two."""
        position = {name: taxon for taxon, name in enumerate(names)}
        parent, lengths = [-1] * len(names), [0.0] * len(names)
        labels: dict[int, str] = {}
        below: list[list[int]] = [[] for _ in self.parent]
        for node, (above, length) in enumerate(zip(self.parent, self.lengths, strict=True)):
            if node < self.taxa and self.names[node] in position:
                kept = position[self.names[node]]
            elif len(below[node]) == 1:
                kept = below[node][0]
            elif below[node]:
                kept, top = len(parent), below[node]
                parent.append(-1)
                lengths.append(0.0)
                for child in top:
                    parent[child] = kept
            else:
                continue
            lengths[kept] += length
            if node in self.labels and kept >= len(names):
                labels.setdefault(kept, self.labels[node])
            if above >= 0:
                below[above].append(kept)
        if len(names) > 2 and len(top) == 2:
            other, root = sorted(top)
            parent[other], parent[root] = root, -1
            lengths[other] += lengths[root]
            if root in labels and other >= len(names):
                labels.setdefault(other, labels[root])
            del parent[-1], lengths[-1]
        root = parent.index(-1)
        lengths[root] = np.nan
        labels = {node: label for node, label in labels.items() if node < len(parent)}
        labels.pop(root, None)
        return Tree.from_parents(names, parent, lengths, labels)

    def unrooted(self) -> "Tree":
        return self.restricted(self.names)

    def hung_from(self, below: int) -> "Tree":
        """The same tree, unrooted, hung from just above a tip or an unrooted tree's node."""
        tree = self.unrooted() if below < self.taxa else self
        parent, lengths, labels = tree.parent.copy(), tree.lengths.copy(), dict(tree.labels)
        node, new_parent, length, label = int(parent[below]), -1, np.nan, None
        while node >= 0:
            above = int(parent[node])
            parent[node], lengths[node], length = new_parent, length, lengths[node]
            carried, label = label, labels.pop(node, None)
            if carried is not None:
                labels[node] = carried
            node, new_parent = above, node
        return Tree.from_parents(tree.names, parent, lengths, labels)


def _children(parent: NDArray[np.integer]) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in range(len(parent))]
    for node, above in enumerate(parent.tolist()):
        if above >= 0:
            children[above].append(node)
    return children
