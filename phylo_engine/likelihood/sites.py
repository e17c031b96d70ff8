"""The likelihood's arithmetic over sites, compiled for each number of states and precision.

A conditional likelihood vector is laid out [block][category][row][lane], with lanes running across
site patterns. Its rows are the states, scaled so that they sum to between 1 and 2, and then the
power of two that was taken out. Scaling each category on its own, always, needs no branch, and
keeps float32 usable on thousands of taxa. A tip has a single category.

`combine`, `score`, `tabulate` and `differentiate` share one signature, so that threads can divide
any of them. Their arguments are offsets into `core.vectors` and `core.matrices`, where IDENTITY
means no matrix, and a range of chunks. Sums are kept for each chunk of blocks, and so do not depend
on the number of threads.
"""

import math
from typing import Any

from phylo_engine.compiled.jit import inlined
from phylo_engine.compiled.structs import Struct
from phylo_engine.compiled.vectors import (
    exponent,
    filled,
    load,
    log,
    maximum,
    power_of_two,
    splat,
    store,
    total,
    unit_scale,
)

IDENTITY = -1
CHUNK_BLOCKS = 64
SUMS_PER_CHUNK = 8
_LOG_TWO = math.log(2)
_SMALLEST_SITE_LIKELIHOOD = 1e-36


@inlined
def _four_states(core: Struct, matrix: int, child: Any, first: int) -> tuple[Any, Any, Any, Any]:
    """Four rows of the matrix times a child's column: enough sums in flight to fill the CPU."""
    states, lanes = core.states, core.lanes
    if matrix < 0:
        at = child + first * lanes
        return load(at, 0), load(at, lanes), load(at, 2 * lanes), load(at, 3 * lanes)
    rows, x = core.matrices + (matrix + first * states), load(child, 0)
    a, b = splat(rows, 0) * x, splat(rows, states) * x
    c, d = splat(rows, 2 * states) * x, splat(rows, 3 * states) * x
    for j in range(1, states):
        x = load(child, j * lanes)
        a, b = a + splat(rows, j) * x, b + splat(rows, states + j) * x
        c, d = c + splat(rows, 2 * states + j) * x, d + splat(rows, 3 * states + j) * x
    return a, b, c, d


@inlined
def _walk(core: Struct, vector: int, block: int) -> tuple[Any, int]:
    """A vector's first column in a block, and the step from one category to the next."""
    column = (core.states + 1) * core.lanes
    if vector < core.tips_end:
        return core.vectors + (vector + block * column), 0
    return core.vectors + (vector + block * core.categories * column), column


@inlined
def _matrix_step(core: Struct, matrix: int) -> int:
    return 0 if matrix < 0 else core.states * core.states


@inlined
def _blocks(core: Struct, first: int, last: int) -> range:
    return range(first * CHUNK_BLOCKS, min(last * CHUNK_BLOCKS, core.blocks))


@inlined
def _invariant_term(core: Struct, block: int, power: Any) -> tuple[Any, Any]:
    """The +I term of each site, and the power of two in which the whole site is expressed."""
    at = 2 * block * core.lanes
    own = load(core.invariant, at + core.lanes)
    power = maximum(power, own)
    return load(core.invariant, at) * power_of_two(own - power), power


def combine(
    core: Struct, out: int, left: int, p_left: int, right: int, p_right: int, first: int, last: int
) -> None:
    """Felsenstein's step: out = (p_left · left) × (p_right · right)."""
    states, lanes, categories = core.states, core.lanes, core.categories
    left_matrix_step, right_matrix_step = _matrix_step(core, p_left), _matrix_step(core, p_right)
    for block in _blocks(core, first, last):
        x, x_step = _walk(core, left, block)
        y, y_step = _walk(core, right, block)
        z, z_step = _walk(core, out, block)
        for category in range(categories):
            p, q = p_left + category * left_matrix_step, p_right + category * right_matrix_step
            power = load(x, states * lanes) + load(y, states * lanes)
            size = filled(power, 0)
            for i in range(0, states, 4):
                a, b, c, d = _four_states(core, p, x, i)
                e, f, g, h = _four_states(core, q, y, i)
                a, b, c, d = a * e, b * f, c * g, d * h
                size = (a + b) + (c + d) if i == 0 else size + ((a + b) + (c + d))
                store(z, i * lanes, a)
                store(z, (i + 1) * lanes, b)
                store(z, (i + 2) * lanes, c)
                store(z, (i + 3) * lanes, d)
            scale = unit_scale(size)
            for i in range(states):
                store(z, i * lanes, load(z, i * lanes) * scale)
            store(z, states * lanes, power + exponent(size))
            x, y, z = x + x_step, y + y_step, z + z_step


def score(
    core: Struct, near: int, left: int, p_left: int, right: int, p_right: int, first: int, last: int
) -> None:
    """The log-likelihood at a node where `near` meets two subtrees, with nothing stored."""
    states, lanes, categories = core.states, core.lanes, core.categories
    left_matrix_step, right_matrix_step = _matrix_step(core, p_left), _matrix_step(core, p_right)
    zero, scaling = filled(core.vectors, 0), states * lanes
    for chunk in range(first, last):
        logs, powers = zero, zero
        for block in _blocks(core, chunk, chunk + 1):
            x, x_step = _walk(core, left, block)
            y, y_step = _walk(core, right, block)
            z, z_step = _walk(core, near, block)
            power = zero - math.inf
            for k in range(categories):
                own = load(x, k * x_step + scaling) + load(y, k * y_step + scaling)
                power = maximum(power, own + load(z, k * z_step + scaling))
            site, power = _invariant_term(core, block, power)
            for category in range(categories):
                p, q = p_left + category * left_matrix_step, p_right + category * right_matrix_step
                shares, part = core.shares + category * states, zero
                for i in range(0, states, 4):
                    a, b, c, d = _four_states(core, p, x, i)
                    e, f, g, h = _four_states(core, q, y, i)
                    a *= e * (load(z, i * lanes) * splat(shares, i))
                    b *= f * (load(z, (i + 1) * lanes) * splat(shares, i + 1))
                    c *= g * (load(z, (i + 2) * lanes) * splat(shares, i + 2))
                    d *= h * (load(z, (i + 3) * lanes) * splat(shares, i + 3))
                    part += (a + b) + (c + d)
                own = load(x, scaling) + load(y, scaling) + load(z, scaling)
                site += part * power_of_two(own - power)
                x, y, z = x + x_step, y + y_step, z + z_step
            site = log(maximum(site, _SMALLEST_SITE_LIKELIHOOD))
            store(core.pattern_scores, block * lanes, site + power * _LOG_TWO)
            weight = load(core.weights, block * lanes)
            logs, powers = logs + weight * site, powers + weight * power
        core.sums[chunk * SUMS_PER_CHUNK] = total(logs) + total(powers) * _LOG_TWO


def tabulate(
    core: Struct, _: int, left: int, _p: int, right: int, _q: int, first: int, last: int
) -> None:
    """Fill the sum table of the branch between two vectors; the sum is of their scaling.

    A site's likelihood at length t is its first row plus each other row times expm1(λ r t). The
    first row, the likelihood at length 0, comes straight from the vectors rather than through the
    eigenbasis, where cancellation would swamp short branches.
    """
    states, lanes, categories = core.states, core.lanes, core.categories
    zero, scaling = filled(core.vectors, 0), states * lanes
    for chunk in range(first, last):
        powers = zero
        for block in _blocks(core, chunk, chunk + 1):
            x, x_step = _walk(core, left, block)
            y, y_step = _walk(core, right, block)
            table = core.table + block * (1 + categories * (states - 1)) * lanes
            power = zero - math.inf
            for k in range(categories):
                power = maximum(
                    power, load(x, k * x_step + scaling) + load(y, k * y_step + scaling)
                )
            site, power = _invariant_term(core, block, power)
            for category in range(categories):
                scale = power_of_two(load(x, scaling) + load(y, scaling) - power)
                shares, part = core.shares + category * states, zero
                for i in range(states):
                    part += load(x, i * lanes) * load(y, i * lanes) * splat(shares, i)
                site += part * scale
                rows = table + category * (states - 1) * lanes
                for i in range(0, states, 4):
                    a, b, c, d = _four_states(core, 0, x, i)
                    e, f, g, h = _four_states(core, 0, y, i)
                    if i > 0:
                        store(rows, i * lanes, a * e * scale)
                    store(rows, (i + 1) * lanes, b * f * scale)
                    store(rows, (i + 2) * lanes, c * g * scale)
                    store(rows, (i + 3) * lanes, d * h * scale)
                x, y = x + x_step, y + y_step
            store(table, 0, site)
            powers += load(core.weights, block * lanes) * power
        core.sums[chunk * SUMS_PER_CHUNK] = total(powers) * _LOG_TWO


def differentiate(
    core: Struct, _a: int, _b: int, _c: int, _d: int, _e: int, first: int, last: int
) -> None:
    """From the sum table and `set_factors`: the unscaled log-likelihood and two derivatives."""
    lanes, rows, factors = core.lanes, core.categories * (core.states - 1), core.factors
    zero = filled(core.vectors, 0)
    for chunk in range(first, last):
        logs, slopes, curvatures = zero, zero, zero
        for block in _blocks(core, chunk, chunk + 1):
            table = core.table + block * (1 + rows) * lanes
            site, slope, curvature = load(table, 0), zero, zero
            for row in range(rows):
                term = load(table, (1 + row) * lanes)
                site += term * splat(factors, 3 * row)
                slope += term * splat(factors, 3 * row + 1)
                curvature += term * splat(factors, 3 * row + 2)
            site = maximum(site, _SMALLEST_SITE_LIKELIHOOD)
            weight, inverse = load(core.weights, block * lanes), 1 / site
            slope *= inverse
            logs += weight * log(site)
            slopes += weight * slope
            curvatures += weight * (curvature * inverse - slope * slope)
        sums = core.sums + chunk * SUMS_PER_CHUNK
        sums[0], sums[1], sums[2] = total(logs), total(slopes), total(curvatures)


def set_factors(core: Struct, length: float, _: int) -> None:
    """What each row of the sum table is multiplied by at this length, and its derivatives."""
    factors = core.factors
    for category in range(core.categories):
        weight = core.category_weights[category]
        for k in range(1, core.states):
            rate = core.decay[category * core.states + k]
            change = math.expm1(rate * length)
            factors[0] = weight * change
            factors[1] = weight * rate * (1 + change)
            factors[2] = weight * rate * rate * (1 + change)
            factors = factors + 3


def set_matrix(core: Struct, length: float, matrix: int) -> None:
    """Each category's transition matrix, as I + V expm1(Λ r t) V⁻¹: exact for short branches."""
    states, changes = core.states, core.changes
    for category in range(core.categories):
        for k in range(1, states):
            changes[k] = math.expm1(core.decay[category * states + k] * length)
        out = core.matrices + (matrix + category * states * states)
        for i in range(states):
            for k in range(1, states):
                changes[states + k] = changes[k] * core.eigenvectors[i * states + k]
            for j in range(0, states, 4):
                row = load(core.identity, i * states + j)
                for k in range(1, states):
                    row += splat(changes, states + k) * load(core.inverse, k * states + j)
                store(out, i * states + j, maximum(row, core.smallest_probability))
