"""A tree's conditional likelihood vectors, computed on demand and kept until the tree changes.

`tree` is the struct that `engine.Likelihood` builds. Each half-edge has the vector of the subtree
that it names, so an inner node has three, and any branch can be scored from the two at its ends.
A vector is valid only if those that it was made from are. In a lean tree a node's three vectors
share one place, which is sound as long as the two ends of a branch are always prepared together.
"""

from phylo_engine.compiled.calls import call
from phylo_engine.compiled.jit import inlined, kernel, subroutine
from phylo_engine.compiled.structs import Struct
from phylo_engine.likelihood.sections import perform, summed
from phylo_engine.likelihood.sites import IDENTITY

SPARE_MATRICES = 4


@inlined
def children(tree: Struct, half: int) -> tuple[int, int]:
    """The two subtrees that make up an inner half-edge's subtree."""
    second = tree.turn[half]
    return tree.back[second], tree.back[tree.turn[second]]


@subroutine
def matrix(tree: Struct, slot: int, length: float) -> int:
    """The transition matrices for a length, kept in a slot: a spare one, or one of a branch's."""
    offset = (slot + 1) * tree.matrix_size
    if tree.matrix_lengths[slot] != length:
        tree.matrix_lengths[slot] = length
        call(tree.set_matrix, (tree.team.core, length, offset))
    return offset


@inlined
def branch_matrix(tree: Struct, half: int) -> int:
    return matrix(tree, SPARE_MATRICES + min(half, tree.back[half]), tree.lengths[half])


@inlined
def half_branch_matrix(tree: Struct, half: int) -> int:
    return matrix(tree, SPARE_MATRICES + max(half, tree.back[half]), tree.lengths[half] / 2)


@inlined
def combine(tree: Struct, out: int, left: int, p_left: int, right: int, p_right: int) -> None:
    perform(tree.team, tree.combine, out, left, p_left, right, p_right)


@inlined
def score(tree: Struct, near: int, left: int, p_left: int, right: int, p_right: int) -> float:
    perform(tree.team, tree.score, near, left, p_left, right, p_right)
    return summed(tree.team, 0)


@subroutine
def vector(tree: Struct, half: int) -> int:
    """Where a subtree's vector is, once it has been brought up to date."""
    pending, valid, place = tree.pending, tree.valid, tree.place
    pending[0], count = half, 0 if valid[half] else 1
    while count:
        top = pending[count - 1]
        left, right = children(tree, top)
        if valid[left] and valid[right]:
            p_left, p_right = branch_matrix(tree, left), branch_matrix(tree, right)
            combine(tree, place[top], place[left], p_left, place[right], p_right)
            valid[top] = True
            if tree.lean:
                valid[tree.back[left]] = valid[tree.back[right]] = False
            count -= 1
        else:
            pending[count] = right if valid[left] else left
            count += 1
    return place[half]


@subroutine
def invalidate(tree: Struct, half: int) -> None:
    """Forget every vector whose subtree holds this half-edge's branch."""
    pending = tree.pending
    pending[0], pending[1], count = half, tree.back[half], 2
    while count:
        count -= 1
        outward = pending[count]
        for _ in range(2 if outward >= tree.taxa else 0):
            outward = tree.turn[outward]
            if tree.valid[outward]:
                tree.valid[outward] = False
                if tree.back[outward] >= 0:
                    pending[count] = tree.back[outward]
                    count += 1


@subroutine
def link(tree: Struct, half: int, other: int, length: float) -> None:
    """Make a branch, or give one a new length."""
    tree.back[half], tree.back[other] = other, half
    tree.lengths[half] = tree.lengths[other] = length
    invalidate(tree, half)


@subroutine
def first_tip(tree: Struct) -> int:
    tip = 0
    while tree.back[tip] < 0:
        tip += 1
    return tip


@subroutine
def likelihood_at(tree: Struct, half: int) -> float:
    near, far = vector(tree, half), vector(tree, tree.back[half])
    return score(tree, near, far, branch_matrix(tree, half), tree.ones, IDENTITY)


@subroutine
def _stream(tree: Struct, top: int) -> int:
    """Compute a lean tree's vector from the tips up, keeping none of those below it.

    The few places that this reuses stay in the cache, which a place for every node would not.
    """
    order, place = tree.walk, tree.transient
    # `pending` first lists the subtrees still to visit, and then the places that are free.
    stack, count = tree.pending, 0
    stack[0], waiting = top, 1
    while waiting:
        waiting -= 1
        half = stack[waiting]
        place[half] = tree.place[half]
        if half >= tree.taxa:
            order[count] = half
            stack[waiting], stack[waiting + 1] = children(tree, half)
            count, waiting = count + 1, waiting + 2
    used = free = 0
    for index in range(count - 1, -1, -1):
        if free:
            free -= 1
            slot = stack[free]
        else:
            slot, used = used, used + 1
        half = order[index]
        left, right = children(tree, half)
        place[half] = tree.place[tree.taxa] + slot * tree.vector_size
        p_left, p_right = branch_matrix(tree, left), branch_matrix(tree, right)
        combine(tree, place[half], place[left], p_left, place[right], p_right)
        for child in left, right:
            if child >= tree.taxa:
                stack[free] = (place[child] - tree.place[tree.taxa]) // tree.vector_size
                free += 1
    for half in range(tree.taxa, 4 * tree.taxa - 6):
        tree.valid[half] = False
    return place[top]


@kernel
def log_likelihood(tree: Struct, half: int) -> float:
    """At a branch, or with a negative `half` at the first tip."""
    tip = first_tip(tree)
    if half >= 0 or not tree.lean or tree.valid[tree.back[tip]]:
        return likelihood_at(tree, half if half >= 0 else tip)
    rest = _stream(tree, tree.back[tip])
    return score(tree, tree.place[tip], rest, branch_matrix(tree, tip), tree.ones, IDENTITY)
