"""Binary trees compared by the keys of their splits, in memory that is linear in the taxa."""

import numpy as np
from numpy.typing import NDArray

from phylo_engine.trees.hashing import hash_topologies

Links = NDArray[np.int32]
"""A binary tree, as the `back` of a `Topology`."""


def twins(first: Links, second: Links) -> NDArray[np.int32]:
    """For each half-edge of the first tree, the second's that names the same taxa, or -1."""
    wanted, keys = hash_topologies(np.array([first, second]))[1]
    order = np.argsort(keys).astype(np.int32)
    found = order.take(np.searchsorted(keys[order], wanted), mode="clip")
    found[keys[found] != wanted] = -1
    return found


def splits_apart(first: Links, second: Links) -> int:
    """The Robinson-Foulds distance: the number of splits that only one of the trees has."""
    return int(np.count_nonzero(twins(first, second) < 0))
