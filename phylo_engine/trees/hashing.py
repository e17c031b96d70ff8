"""64-bit keys for splits and topologies, on the half-edge arrays of `Topology`.

A subtree's key is the XOR of its taxa's keys. A topology's hash is the XOR of `split_hash` over its
inner branches, so a rearrangement's hash follows from the few splits that it changes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from phylo_engine.compiled.jit import inlined, kernel, subroutine

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR, _SECOND_FACTOR = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inlined
def _mixed(key: Any) -> Any:
    """One step of SplitMix64."""
    key += _INCREMENT
    key = (key ^ (key >> np.uint64(30))) * _FIRST_FACTOR
    key = (key ^ (key >> np.uint64(27))) * _SECOND_FACTOR
    return key ^ (key >> np.uint64(31))


@inlined
def taxon_key(taxon: int) -> Any:
    return _mixed(np.uint64(taxon) * _INCREMENT)


@inlined
def split_hash(side: Any, other_side: Any) -> Any:
    """From the keys of a branch's two sides, in either order."""
    return _mixed(min(side, other_side))


@subroutine
def hash_subtrees(back: Any, taxa: int, keys: Any, order: Any) -> Any:
    """Fill `keys[half]` (uint64) for each half-edge in the tree, and return the topology's hash.

    `order` is scratch for 2 * taxa integers. The tree may lack some taxa.
    """
    first = 0
    while back[first] < 0:
        first += 1
    order[0], count, done = back[first], 1, 0
    while done < count:
        half = order[done]
        done += 1
        if half >= taxa:
            node = half - (half - taxa) % 3
            for other in range(node, node + 3):
                if other != half:
                    order[count] = back[other]
                    count += 1
    last_child = count
    for index in range(count - 1, -1, -1):
        half = order[index]
        if half < taxa:
            keys[half] = taxon_key(half)
        else:
            last_child -= 2
            keys[half] = keys[order[last_child]] ^ keys[order[last_child + 1]]
    everyone, result = keys[order[0]] ^ taxon_key(first), np.uint64(0)
    for index in range(count):
        half = order[index]
        keys[back[half]] = everyone ^ keys[half]
        if index and half >= taxa:
            result ^= split_hash(keys[half], keys[back[half]])
    return result


@kernel
def _hash_rows(backs: Any, keys: Any, order: Any, hashes: Any) -> None:
    for row in range(len(backs)):
        hashes[row] = hash_subtrees(backs[row], (backs.shape[1] + 6) // 4, keys[row], order)


def hash_topologies(backs: NDArray[np.int32]) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """For rows of `Topology.back`: each one's hash, and its subtrees' keys by half-edge."""
    keys, hashes = np.zeros(backs.shape, np.uint64), np.zeros(len(backs), np.uint64)
    order = np.zeros(backs.shape[1], np.int32)
    _hash_rows(np.ascontiguousarray(backs, np.int32), keys, order, hashes)
    return hashes, keys
