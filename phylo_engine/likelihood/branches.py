"""Maximum-likelihood branch lengths, by Newton's method on a branch's sum table."""

import math

from phylo_engine.compiled.calls import call
from phylo_engine.compiled.jit import inlined, kernel, subroutine
from phylo_engine.compiled.structs import Struct
from phylo_engine.likelihood.sections import perform, summed
from phylo_engine.likelihood.traversal import children, first_tip, likelihood_at, link, vector

_MOST_STEPS = 30
_MOST_PASSES = 200


@inlined
def _proposal(length: float, slope: float, curvature: float) -> float:
    """Newton's step taken in 1/t, which is exact for the typical shape a log t - b t."""
    if not curvature < 0:
        return length * 4 if slope > 0 else length / 4
    step = -slope / curvature
    if step < -10 * length:
        return 0.0
    return length + step / max(1 - step / length, 0.5)


@subroutine
def best_length(
    tree: Struct, near: int, far: int, length: float, tolerance: float
) -> tuple[float, float]:
    """The best length between two vectors and its log-likelihood, no worse than at the start."""
    team = tree.team
    perform(team, tree.tabulate, 0, near, 0, far, 0)
    scaling = summed(team, 0)
    low, high, best, highest = 0.0, math.inf, length, -math.inf
    for _ in range(_MOST_STEPS):
        call(tree.set_factors, (team.core, length, 0))
        perform(team, tree.differentiate, 0, 0, 0, 0, 0)
        value, slope = summed(team, 0), summed(team, 1)
        if value > highest:
            best, highest = length, value
        if slope > 0:
            low = length
        else:
            high = length
        proposal = _proposal(length, slope, summed(team, 2))
        proposal = min(max(proposal, tree.shortest), tree.longest)
        if proposal != length and not low < proposal < high:
            proposal = math.sqrt(max(low, tree.shortest) * min(high, tree.longest))
        # Near zero, a site that needs a change makes the step tiny however far the peak is.
        climbing = proposal > 1.5 * length and slope * length > 0.1
        if not (climbing or abs(slope * (proposal - length)) > 2 * tolerance):
            break
        length = proposal
    return best, highest + scaling


@subroutine
def optimise_branch(tree: Struct, half: int, tolerance: float) -> float:
    """Fit one branch, unless it is a polytomy's, and return the log-likelihood."""
    other, old = tree.back[half], tree.lengths[half]
    if old == 0:
        return likelihood_at(tree, half)
    length, value = best_length(tree, vector(tree, half), vector(tree, other), old, tolerance)
    if length != old:
        link(tree, half, other, length)
    return value


@subroutine
def smooth(tree: Struct, half: int, radius: int, tolerance: float) -> float:
    """Fit each branch within `radius` nodes of this one, once, and return the log-likelihood.

    Going depth first, each branch needs about one new vector.
    """
    value = optimise_branch(tree, half, tolerance)
    stack, count = tree.smoothing, 4
    stack[0], stack[1], stack[2], stack[3] = half, 0, tree.back[half], 0
    while count:
        count -= 2
        subtree, depth = stack[count], stack[count + 1]
        if depth:
            value = optimise_branch(tree, subtree, tolerance)
        if subtree >= tree.taxa and depth < radius:
            stack[count], stack[count + 2] = children(tree, subtree)
            stack[count + 1] = stack[count + 3] = depth + 1
            count += 4
    return value


@kernel
def optimise_branches(tree: Struct, tolerance: float) -> float:
    """Pass over all branches until a pass gains less than `tolerance`."""
    start = first_tip(tree)
    value = likelihood_at(tree, start)
    for _ in range(_MOST_PASSES):
        before, value = value, smooth(tree, start, tree.taxa, tolerance / (4 * tree.taxa))
        if not value - before > tolerance:
            break
    return value
