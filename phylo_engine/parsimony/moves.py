"""Tree bisection and reconnection with indirect scoring (Goloboff 1996), and stepwise addition.

Cutting a branch leaves two parts. Joining a branch of one to a branch of the other costs the sites
at which those branches' sets are disjoint, so no candidate needs a traversal. The search spreads
from the cut, and turns back where a reconnection is more than `slack` steps worse than the present
one, or after `reach` branches. The i-th branch of one part is tried with the j-th of the other if
i * j is within that reach. With both unbounded it is the whole TBR neighbourhood.
"""

import math

from phylo_engine.compiled.jit import kernel, subroutine
from phylo_engine.compiled.structs import Struct
from phylo_engine.parsimony.fitch import (
    UNBOUNDED,
    children,
    join,
    link,
    list_branches,
    refresh,
    steps,
)

_TIE_BITS, _SALTS = 10, 1 << 30
_IDLE_DIVISOR = 16


@subroutine
def _list_targets(tree: Struct, half: int, first: int, present: int, reach: int) -> int:
    """List, from entry `first` on, the branches of a half-edge's part where the cut could join.

    An entry has its branch's far half in `target`, its set in the row `row`, and in `excess` what
    joining it to the other part's present place would add. Returns the end of the list.
    """
    target, row, excess = tree.target, tree.row, tree.excess
    target[first], row[first], excess[first] = half, half, 0
    other, slack, last = tree.back[half], tree.slack, first + reach
    entry, end = first - 1, first + 1
    while half >= tree.taxa and entry < end < last:
        if entry <= first:
            # With the cut gone, its node's two other branches are one, to be left by both ends.
            below, above = children(tree, half)
            if entry == first:
                below, above = above, below
        else:
            below, above = target[entry], row[entry] + 1
        entry += 1
        if below < tree.taxa:
            continue
        far, sibling = children(tree, below)
        for _ in range(2):
            here = tree.spare + 2 * end
            join(tree, here + 1, above, sibling)
            join(tree, here, here + 1, far)
            added = steps(tree, here, other, present + slack) - present
            target[end], row[end], excess[end] = far, here, added
            end += added <= slack
            far, sibling = sibling, far
    return end


@subroutine
def _move_node(tree: Struct, half: int, target: int) -> None:
    """Take the node of a half-edge out of its place, and put it on the target's branch."""
    if target != half:
        left, right = children(tree, half)
        link(tree, left, right)
        near = tree.back[target]
        link(tree, tree.turn[half], target)
        link(tree, tree.turn[tree.turn[half]], near)


@subroutine
def reconnect(tree: Struct, half: int, allowance: int, salt: int) -> int:
    """Cut a branch and make the best other reconnection, if it adds at most `allowance` steps.

    `salt` settles ties. Returns the change in length.
    """
    other, row, excess = tree.back[half], tree.row, tree.excess
    refresh(tree, half)
    refresh(tree, other)
    present = steps(tree, half, other, UNBOUNDED)
    if present + allowance < 0:
        return 0
    # A branch without steps cannot gain, and among like sequences it could go anywhere.
    reach = tree.reach if present else tree.reach // _IDLE_DIVISOR
    middle = _list_targets(tree, half, 0, present, reach)
    end = _list_targets(tree, other, middle, present, reach)
    best, best_rank, best_near, best_far = allowance, UNBOUNDED, 0, middle
    for near in range(middle):
        room = tree.slack - excess[near]
        last = min(end, middle + 1 + reach // near) if near else end
        for far in range(middle + (near == 0), last):
            if near == 0 or far == middle:
                change = excess[near] + excess[far]
            elif excess[far] <= room:
                change = steps(tree, row[near], row[far], present + best) - present
            else:
                continue
            if change <= best:
                rank = ((near * 7919 + far + 1) * salt >> _TIE_BITS) & ((1 << _TIE_BITS) - 1)
                if change < best or rank < best_rank:
                    best, best_rank, best_near, best_far = change, rank, near, far
    if best_rank == UNBOUNDED:
        return 0
    _move_node(tree, half, tree.target[best_near])
    _move_node(tree, other, tree.target[best_far])
    return best


@kernel
def sweep(tree: Struct, heat: float, restlessness: float) -> int:
    """Try every cut once, and return the change in length. `dice` holds uniform random numbers.

    A shorter tree is always taken, one as long with probability `restlessness`, and one d steps
    longer with probability exp(-d / heat).
    """
    branches, change = 2 * tree.taxa - 3, 0
    list_branches(tree, int(tree.dice[branches] * tree.taxa))
    for position in range(branches):
        chance = 1 - tree.dice[position]
        allowance = int(-heat * math.log(chance)) if chance <= restlessness else -1
        change += reconnect(tree, tree.order[position], allowance, int(chance * _SALTS))
    return change


@kernel
def add_taxa(tree: Struct) -> None:
    """Build a tree by adding the taxa in `order`, each at the best branch near its closest taxon.

    Taxa are compared by the set that their branch had when they were added, which, unlike the
    sequence, has its missing data filled in.
    """
    taxa, order, marks = tree.taxa, tree.order, tree.landmarks
    for added in range(taxa):
        taxon, node = order[added], taxa + 3 * (added - 2)
        if added < 3:
            link(tree, taxon, taxa + added)
            join(tree, marks + added, taxon, taxon)
            continue
        closest, least = 0, UNBOUNDED
        for earlier in range(added):
            distance = steps(tree, taxon, marks + earlier, least)
            if distance < least:
                closest, least = order[earlier], distance
        link(tree, node + 1, tree.back[closest])
        link(tree, node + 2, closest)
        link(tree, node, taxon)
        reconnect(tree, taxon, 0, int(tree.dice[added] * _SALTS))
        refresh(tree, node)
        join(tree, marks + added, taxon, node)
