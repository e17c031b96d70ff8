"""The kernel that scores a quartet's three trees at given branch lengths, on its own patterns.

A row holds one number for each state. A branch's table has a row for each code and rate category:
the chance of reaching that code from each state, times the state's frequency on the inner branch.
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
CODE_BITS = 5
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


# A row of up to 20 states is five vectors in registers; LLVM would take one of 20 lanes apart.
@inlined
def _load_row(work: Struct, row: Any) -> Any:
    first = load(row, 0)
    if work.states == LANES:
        return first, first, first, first, first
    return first, load(row, 4), load(row, 8), load(row, 12), load(row, 16)


@inlined
def _add_scaled(sums: Any, factor: Any, row: Any) -> Any:
    a, b, c, d, e = sums
    return (
        a + factor * row[0],
        b + factor * row[1],
        c + factor * row[2],
        d + factor * row[3],
        e + factor * row[4],
    )


@inlined
def _store_row(work: Struct, target: Any, row: Any) -> None:
    for part in range(work.states // LANES):
        store(target, part * LANES, row[part])


@subroutine
def _tabulate(work: Struct, branch: int, length: float, taxon: int) -> None:
    """Fill a branch's table for the codes that the taxon uses."""
    states, size, changes, categories = work.states, work.size, work.changes, work.categories
    for start in range(0, categories * states, LANES):
        store(changes, start, _expm1(load(work.decay, start) * length))
    for index in range(work.used_count[taxon]):
        code = work.used[taxon * size + index]
        spectrum = work.spectra + (branch == _INNER) * size * states * states
        spectrum, rows = spectrum + code * states * states, _rows(work, branch, code)
        # Two rows at a time: the sums of one would wait for each other.
        for category in range(0, categories, 2):
            one, other = category * states, min(category + 1, categories - 1) * states
            first = second = _load_row(work, spectrum)
            for k in range(1, states):
                row = _load_row(work, spectrum + k * states)
                first = _add_scaled(first, splat(changes, one + k), row)
                second = _add_scaled(second, splat(changes, other + k), row)
            _store_row(work, rows + one, first)
            _store_row(work, rows + other, second)


@inlined
def _rows(work: Struct, branch: int, code: int) -> Any:
    return work.tables + (branch * work.size + code) * work.categories * work.states


@inlined
def _list_pairs(work: Struct, found: int, c: int, d: int) -> int:
    """Number the pairs of codes that members c and d show, and give how many there are."""
    cells, touched, own, pairs = work.cells, work.touched, work.own, 0
    for index in range(found):
        cell = own[4 * index + c] << CODE_BITS | own[4 * index + d]
        work.pair_of[index] = touched[pairs] = cell
        pairs += cells[cell] == 0
        cells[cell] = 1
    touched[pairs] = touched[0]
    for pair in range(pairs):
        cells[touched[pair]], work.slots[touched[pair]] = 0, pair
    return pairs


@subroutine
def _cross_inner_branch(work: Struct, pairs: int, c: int, d: int) -> None:
    """Carry each pair's likelihood to the far node, weighted by category and frequency."""
    states, width, joint = work.states, work.categories * work.states, work.crossed
    for pair in range(pairs + 1):
        first_code, second_code = divmod(work.touched[pair], 1 << CODE_BITS)
        left, right = _rows(work, c, first_code), _rows(work, d, second_code)
        for start in range(0, width, LANES):
            product = load(left, start) * load(right, start) * load(work.category_weights, start)
            store(joint, pair * width + start, product)
    zero = filled(joint, 0.0)
    for start in range(0, width, states):
        for pair in range(0, pairs, 2):
            one, other = joint + (pair * width + start), joint + ((pair + 1) * width + start)
            first = second = zero, zero, zero, zero, zero
            for state in range(states):
                row = _load_row(work, _rows(work, _INNER, state) + start)
                first = _add_scaled(first, splat(one, state), row)
                second = _add_scaled(second, splat(other, state), row)
            _store_row(work, one, first)
            _store_row(work, other, second)


@subroutine
def _set_invariant_terms(work: Struct, found: int) -> None:
    for index in range(found):
        terms = filled(work.allowed, 0.0)
        for start in range(0, work.states, LANES):
            term = load(work.invariant_shares, start)
            for member in range(4):
                term *= load(work.allowed, work.own[4 * index + member] * work.states + start)
            terms += term
        work.invariant_terms[index] = total(terms)


@subroutine
def _log_likelihood(work: Struct, found: int, a: int, b: int) -> float:
    width, own = work.categories * work.states, work.own
    for index in range(found):
        left, right = _rows(work, a, own[4 * index + a]), _rows(work, b, own[4 * index + b])
        crossed = work.crossed + work.slots[work.pair_of[index]] * width
        terms = load(left, 0) * load(right, 0) * load(crossed, 0)
        for start in range(LANES, width, LANES):
            terms += load(left, start) * load(right, start) * load(crossed, start)
        work.values[index] = total(terms)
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
            _cross_inner_branch(work, _list_pairs(work, found, c, d), c, d)
            scores[number, tree] = _log_likelihood(work, found, a, b)
