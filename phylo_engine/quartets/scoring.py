"""The kernel that scores a quartet's three trees at given branch lengths, on its own patterns.

A vector holds one number for each state. A branch's table has a vector for each rate category and
code: the chance of reaching that code from each state.
"""

import math
from typing import Any

from phylo_engine.compiled.jit import inlined, kernel, subroutine
from phylo_engine.compiled.structs import Struct
from phylo_engine.compiled.vectors import (
    filled,
    load,
    log,
    maximum,
    power_of_two,
    splat,
    store,
    total,
)

LANES = 4
BRANCHES = 5
_INNER = 4
_LOG_TWO = math.log(2)
# Adding this and taking it away again rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, 0, -1))


@inlined
def _expm1(x: Any) -> Any:
    doublings = x * (1 / _LOG_TWO) + _ROUNDER - _ROUNDER
    rest, series = x - doublings * _LOG_TWO, filled(x, 0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    scale = power_of_two(doublings)
    return scale * (series * rest) + (scale - 1.0)


@subroutine
def _refine(work: Struct, taxon: int) -> None:
    """Divide the classes of patterns by this taxon's code."""
    codes, cells, size = work.codes + taxon * work.patterns, work.cells, work.size
    classes, found = work.triples, 0
    for pattern in range(work.patterns):
        cell = classes[pattern] * size + codes[pattern]
        if not cells[cell]:
            work.touched[found] = cell
            found += 1
            cells[cell] = found
        classes[pattern] = cells[cell] - 1
    for index in range(found):
        cells[work.touched[index]] = 0


@subroutine
def _count_patterns(work: Struct) -> int:
    """Add the first taxon to the classes of the other three, and give the number of patterns."""
    patterns, cells, size = work.patterns, work.cells, work.size
    codes, classes, examples = work.codes + work.members[0] * patterns, work.triples, work.examples
    found = 0
    for pattern in range(patterns):
        cell = classes[pattern] * size + codes[pattern]
        count = cells[cell]
        cells[cell] = count + work.weights[pattern]
        examples[found] = pattern
        found += count == 0
    for index in range(found):
        example = examples[index]
        cell = classes[example] * size + codes[example]
        work.counts[index], cells[cell] = cells[cell], 0
        for member in range(4):
            work.own[4 * index + member] = work.codes[work.members[member] * patterns + example]
    for index in range(found, found + LANES):
        work.counts[index] = 0
    return found


@inlined
def _multiply_twice(work: Struct, factors: Any, others: Any, matrix: Any, start: int) -> Any:
    """Two vectors times one matrix: a single product would wait for its own sums."""
    states = work.states
    first = splat(factors, start) * load(matrix, start * states)
    second = splat(others, start) * load(matrix, start * states)
    for k in range(start + 1, states):
        row = load(matrix, k * states)
        first += splat(factors, k) * row
        second += splat(others, k) * row
    return first, second


@subroutine
def _tabulate(work: Struct, branch: int, length: float, taxon: int) -> None:
    """Fill a branch's table for the codes that the taxon uses."""
    states, size, changes, categories = work.states, work.size, work.changes, work.categories
    for category in range(categories):
        store(changes, category * states, _expm1(load(work.decay, category * states) * length))
    for index in range(work.used_count[taxon]):
        code = work.used[taxon * size + index]
        spectrum, at_zero = work.spectra + code * states * states, load(work.allowed, code * states)
        row = work.tables + (branch * categories * size + code) * states
        for category in range(0, categories, 2):
            following = min(category + 1, categories - 1)
            first, second = _multiply_twice(
                work, changes + category * states, changes + following * states, spectrum, 1
            )
            store(row, category * size * states, first + at_zero)
            store(row, following * size * states, second + at_zero)


@subroutine
def _cross_inner_branch(work: Struct, found: int, c: int, d: int) -> None:
    """For each pair of codes that members c and d show, carry their likelihood to the far node."""
    states, size, categories = work.states, work.size, work.categories
    cells, touched, own, pairs = work.cells, work.touched, work.own, 0
    for index in range(found):
        cell = own[4 * index + c] * size + own[4 * index + d]
        touched[pairs], seen = cell, cells[cell]
        pairs += seen == 0
        cells[cell] = seen + pairs * (seen == 0)
        work.pair_of[index] = cells[cell] - 1
    touched[pairs] = touched[0]
    for pair in range(pairs):
        cells[touched[pair]] = 0
    table, joint = size * states, work.joint
    for category in range(categories):
        left = work.tables + (c * categories + category) * table
        right = work.tables + (d * categories + category) * table
        inner = work.tables + (_INNER * categories + category) * table
        shares = load(work.shares, category * states)
        for pair in range(0, pairs, 2):
            for k in range(2):
                one, other = work.first_code[touched[pair + k]], work.second_code[touched[pair + k]]
                store(joint, k * states, load(left, one * states) * load(right, other * states))
            first, second = _multiply_twice(work, joint, joint + states, inner, 0)
            store(work.crossed, (pair * categories + category) * states, first * shares)
            store(work.crossed, ((pair + 1) * categories + category) * states, second * shares)


@inlined
def _sum_states(work: Struct, vector: Any) -> float:
    store(work.joint, 0, vector)
    folded = load(work.narrow_joint, 0)
    for start in range(LANES, work.states, LANES):
        folded += load(work.narrow_joint, start)
    return total(folded)


@subroutine
def _set_invariant_terms(work: Struct, found: int) -> None:
    for index in range(found):
        term = load(work.invariant_shares, 0)
        for member in range(4):
            term *= load(work.allowed, work.own[4 * index + member] * work.states)
        work.invariant_terms[index] = _sum_states(work, term)


@subroutine
def _log_likelihood(work: Struct, found: int, a: int, b: int) -> float:
    states, categories, own = work.states, work.categories, work.own
    table = work.size * states
    for index in range(found):
        left = work.tables + a * categories * table + own[4 * index + a] * states
        right = work.tables + b * categories * table + own[4 * index + b] * states
        crossed = work.crossed + work.pair_of[index] * categories * states
        vector = load(left, 0) * load(right, 0) * load(crossed, 0)
        for category in range(1, categories):
            tips = load(left, category * table) * load(right, category * table)
            vector += tips * load(crossed, category * states)
        work.values[index] = _sum_states(work, vector)
    result = filled(work.values, 0.0)
    for index in range(0, found, LANES):
        value = load(work.values, index) + load(work.invariant_terms, index)
        result += load(work.counts, index) * log(maximum(value, 1e-300))
    return total(result)


@kernel
def score_quartets(work: Struct, quartets: Any, lengths: Any, scores: Any) -> None:
    """Fill scores[quartet, tree], from lengths[quartet, tree, branch]: four tips, then the inner.

    In tree t the first member's neighbour is member t + 1. Runs of quartets that differ only in
    their first member are the quickest.
    """
    members = work.members
    for number in range(len(quartets)):
        changed = False
        for member in range(4):
            changed |= member > 0 and members[member] != quartets[number, member]
            members[member] = quartets[number, member]
        if changed:
            first = work.codes + members[3] * work.patterns
            for pattern in range(work.patterns):
                work.triples[pattern] = first[pattern]
            _refine(work, members[2])
            _refine(work, members[1])
        found = _count_patterns(work)
        if work.has_invariant:
            _set_invariant_terms(work, found)
        for tree in range(3):
            for branch in range(BRANCHES):
                _tabulate(work, branch, lengths[number, tree, branch], members[branch])
            a, b, c, d = 0, tree + 1, 2 if tree == 0 else 1, 2 if tree == 2 else 3
            # The closer neighbours show fewer pairs of codes.
            near = lengths[number, tree, a] + lengths[number, tree, b]
            if near < lengths[number, tree, c] + lengths[number, tree, d]:
                a, b, c, d = c, d, a, b
            _cross_inner_branch(work, found, c, d)
            scores[number, tree] = _log_likelihood(work, found, a, b)
