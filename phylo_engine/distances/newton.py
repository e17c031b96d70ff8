"""The kernel that maximises the likelihood of each pair of sequences."""

import math
from typing import Any

from phylo_engine.compiled.jit import kernel, subroutine
from phylo_engine.compiled.structs import Struct

# TREE-PUZZLE's bound, so that saturated pairs agree with it too.
LONGEST_DISTANCE = 9.0
_MOST_STEPS = 60


@subroutine
def _tabulate(work: Struct, first: int, second: int) -> tuple[int, float]:
    """List the pair's kinds of column; give their number, and the share of sites that differ."""
    one, other = work.codes + first * work.patterns, work.codes + second * work.patterns
    counts, size, states = work.counts, work.unknown + 1, work.states
    for pattern in range(work.patterns):
        counts[one[pattern] * size + other[pattern]] += work.weights[pattern]
    kinds = shared = differing = 0
    for i in range(work.used_count[first]):
        a = work.used[first * size + i]
        for j in range(work.used_count[second]):
            b = work.used[second * size + j]
            count = counts[a * size + b]
            counts[a * size + b] = 0
            if count and a != work.unknown and b != work.unknown:
                work.kind_counts[kinds] = count
                work.at_zero[kinds] = work.overlap[a * size + b]
                for k in range(states):
                    term = work.projected[a * states + k] * work.projected[b * states + k]
                    work.terms[kinds * states + k] = term
                shared += count
                differing += count * (work.at_zero[kinds] == 0)
                kinds += 1
    return kinds, differing / shared


@subroutine
def _derivatives(work: Struct, kinds: int, distance: float) -> tuple[float, float]:
    states, factors = work.states, work.factors
    for k in range(1, states):
        change = slope = bend = 0.0
        for category in range(work.categories):
            decay, weight = work.decay[category * states + k], work.category_weights[category]
            lost = math.expm1(decay * distance)
            change += weight * lost
            slope += weight * decay * (1 + lost)
            bend += weight * decay * decay * (1 + lost)
        factors[3 * k], factors[3 * k + 1], factors[3 * k + 2] = change, slope, bend
    first = second = 0.0
    for kind in range(kinds):
        value, slope, bend = work.at_zero[kind], 0.0, 0.0
        for k in range(1, states):
            term = work.terms[kind * states + k]
            value += term * factors[3 * k]
            slope += term * factors[3 * k + 1]
            bend += term * factors[3 * k + 2]
        inverse = 1 / max(value, 1e-100)
        first += work.kind_counts[kind] * slope * inverse
        second += work.kind_counts[kind] * (bend - slope * slope * inverse) * inverse
    return first, second


@subroutine
def _maximise(work: Struct, kinds: int, differing: float) -> float:
    """Newton's method on the logarithm of the distance, kept within a bracket."""
    if differing == 0 and _derivatives(work, kinds, 0.0)[0] <= 0:
        return 0.0
    low, high = 0.0, math.inf
    distance = max(differing * (1 + 2 * differing), 1e-8)
    for _ in range(_MOST_STEPS):
        first, second = _derivatives(work, kinds, distance)
        if first < 0:
            high = distance
        elif distance == LONGEST_DISTANCE:
            break
        else:
            low = distance
        curvature = first + second * distance
        step = -first / curvature if curvature < 0 else math.copysign(1.0, first)
        distance = min(distance * math.exp(max(-1.0, min(step, 1.0))), LONGEST_DISTANCE)
        # Convergence is quadratic: what remains after this step is about its square.
        if abs(step) < 1e-4:
            break
        if not low < distance < high:
            distance = (low + high) / 2
    return distance


@kernel
def fit_pairs(work: Struct, first: int, second: int, distances: Any) -> None:
    """Fill `distances` along the lower triangle from (first, second); NaN if no site is shared."""
    for index in range(len(distances)):
        kinds, differing = _tabulate(work, first, second)
        distances[index] = _maximise(work, kinds, differing) if kinds else math.nan
        second += 1
        if second == first:
            first, second = first + 1, 0
