"""The likelihood's arithmetic over sites, compiled for each number of states and precision.

A conditional likelihood vector is laid out [block][category][row][lane], with lanes running across
site patterns. Its rows are the states, and then the power of two that has been taken out of them.
Each category is scaled on its own, so none is lost on thousands of taxa: in float32 at every node,
without a branch, and in float64 only when it has grown small. A tip has a single category.

`combine`, `score`, `tabulate` and `differentiate` share one signature, so that threads can divide
any of them. Their arguments are offsets into `core.vectors` and `core.matrices`, which starts with
IDENTITY, and a range of chunks. Sums are kept for each chunk of blocks, and so do not depend
on the number of threads.
"""

import math
from typing import Any

from phylo_engine.compiled.jit import inlined
from phylo_engine.compiled.structs import Struct
from phylo_engine.compiled.vectors import (
    as_float32,
    exponent,
    filled,
    load,
    log,
    maximum,
    power_of_two,
    rarely_below,
    splat,
    store,
    total,
    unit_scale,
    widened,
)

IDENTITY = 0
CHUNK_BLOCKS = 16
SUMS_PER_CHUNK = 8
_LOG_TWO = math.log(2)
_RESCALE_DOUBLE_BELOW = 2.0**-64


@inlined
def _four_rows(core: Struct, matrix: Any, child: Any, first: int) -> tuple[Any, Any, Any, Any]:
    """Four rows of a matrix times a child's column: enough sums in flight to fill the CPU."""
    states, lanes = core.states, core.lanes
    rows, x = matrix + first * states, load(child, 0)
    a, b = splat(rows, 0) * x, splat(rows, states) * x
    c, d = splat(rows, 2 * states) * x, splat(rows, 3 * states) * x
    for j in range(1, states):
        x = load(child, j * lanes)
        a, b = a + splat(rows, j) * x, b + splat(rows, states + j) * x
        c, d = c + splat(rows, 2 * states + j) * x, d + splat(rows, 3 * states + j) * x
    return a, b, c, d


@inlined
def _four_states(core: Struct, p: Any, child: Any, first: int) -> tuple[Any, Any, Any, Any]:
    """`_four_rows` for a transition matrix, whose diagonal of ones DNA need not multiply by."""
    if core.states > 4:
        return _four_rows(core, p, child, first)
    lanes = core.lanes
    w, x, y, z = load(child, 0), load(child, lanes), load(child, 2 * lanes), load(child, 3 * lanes)
    return (
        w + splat(p, 1) * x + splat(p, 2) * y + splat(p, 3) * z,
        x + splat(p, 4) * w + splat(p, 6) * y + splat(p, 7) * z,
        y + splat(p, 8) * w + splat(p, 9) * x + splat(p, 11) * z,
        z + splat(p, 12) * w + splat(p, 13) * x + splat(p, 14) * y,
    )


@inlined
def _restore_diagonals(core: Struct, p_left: int, p_right: int, factors: Any, chunk: int) -> Any:
    """The left matrices with what both sides' rows were divided by, in the chunk's own scratch."""
    states, step = core.states, (core.states + 1) * core.states
    out = core.restored + chunk * core.categories * step
    for category in range(core.categories):
        p, q = (
            core.matrices + (p_left + category * step),
            core.matrices + (p_right + category * step),
        )
        for i in range(states):
            last = states * states + i
            factor = p[last] * q[last] * factors[category * states + i]
            for j in range(states):
                out[category * step + i * states + j] = p[i * states + j] * factor
    return out


@inlined
def _walk(core: Struct, vector: int, block: int) -> tuple[Any, int]:
    """A vector's first column in a block, and the step from one category to the next."""
    column = core.column
    if vector < core.tips_end:
        return core.vectors + (vector + block * column), 0
    return core.vectors + (vector + block * core.categories * column), column


@inlined
def _powers(core: Struct, column: Any) -> Any:
    """A column's last row, which is float32 in either precision."""
    return as_float32(column + core.states * core.lanes)


@inlined
def _joint_power(core: Struct, x: Any, y: Any) -> Any:
    return load(_powers(core, x), 0) + load(_powers(core, y), 0)


@inlined
def _smallest_site(core: Struct) -> float:
    return 1e-36 if core.single else 1e-290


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
    step, column = (states + 1) * states, core.column
    restored = _restore_diagonals(core, p_left, p_right, core.units, first)
    x, x_step = _walk(core, left, first * CHUNK_BLOCKS)
    y, y_step = _walk(core, right, first * CHUNK_BLOCKS)
    z = _walk(core, out, first * CHUNK_BLOCKS)[0]
    for _ in _blocks(core, first, last):
        p, q = restored, core.matrices + p_right
        for _ in range(categories):
            size = filled(z, 0)
            for i in range(0, states, 4):
                a, b, c, d = _four_rows(core, p, x, i)
                e, f, g, h = _four_states(core, q, y, i)
                a, b, c, d = a * e, b * f, c * g, d * h
                size = (a + b) + (c + d) if i == 0 else size + ((a + b) + (c + d))
                store(z, i * lanes, a)
                store(z, (i + 1) * lanes, b)
                store(z, (i + 2) * lanes, c)
                store(z, (i + 3) * lanes, d)
            power, powers = _joint_power(core, x, y), _powers(core, z)
            store(powers, 0, power)
            if core.single or rarely_below(size, _RESCALE_DOUBLE_BELOW):
                scale = unit_scale(size)
                for i in range(states):
                    store(z, i * lanes, load(z, i * lanes) * scale)
                store(powers, 0, widened(power, size) + exponent(size))
            x, y, z, p, q = x + x_step, y + y_step, z + column, p + step, q + step
        x, y = x + (column - x_step), y + (column - y_step)


def score(
    core: Struct, near: int, left: int, p_left: int, right: int, p_right: int, first: int, last: int
) -> None:
    """The log-likelihood at a node where `near` meets two subtrees, with nothing stored."""
    states, lanes, categories = core.states, core.lanes, core.categories
    step = (states + 1) * states
    zero = filled(core.vectors, 0)
    restored = _restore_diagonals(core, p_left, p_right, core.shares, first)
    for chunk in range(first, last):
        logs, powers = zero, zero
        for block in _blocks(core, chunk, chunk + 1):
            x, x_step = _walk(core, left, block)
            y, y_step = _walk(core, right, block)
            z, z_step = _walk(core, near, block)
            power = zero - math.inf
            for k in range(categories):
                own = _joint_power(core, x + k * x_step, y + k * y_step)
                own += load(_powers(core, z + k * z_step), 0)
                power = maximum(power, widened(own, zero))
            site, power = _invariant_term(core, block, power)
            for category in range(categories):
                p, q = restored + category * step, core.matrices + (p_right + category * step)
                part = zero
                for i in range(0, states, 4):
                    a, b, c, d = _four_rows(core, p, x, i)
                    e, f, g, h = _four_states(core, q, y, i)
                    a = a * e * load(z, i * lanes) + b * f * load(z, (i + 1) * lanes)
                    c = c * g * load(z, (i + 2) * lanes) + d * h * load(z, (i + 3) * lanes)
                    part = a + c if i == 0 else part + (a + c)
                own = _joint_power(core, x, y) + load(_powers(core, z), 0)
                site += part * power_of_two(widened(own, zero) - power)
                x, y, z = x + x_step, y + y_step, z + z_step
            site = log(maximum(site, _smallest_site(core)))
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
    zero = filled(core.vectors, 0)
    for chunk in range(first, last):
        powers = zero
        for block in _blocks(core, chunk, chunk + 1):
            x, x_step = _walk(core, left, block)
            y, y_step = _walk(core, right, block)
            table = core.table + block * (1 + categories * (states - 1)) * lanes
            power = zero - math.inf
            for k in range(categories):
                own = _joint_power(core, x + k * x_step, y + k * y_step)
                power = maximum(power, widened(own, zero))
            site, power = _invariant_term(core, block, power)
            for category in range(categories):
                scale = power_of_two(widened(_joint_power(core, x, y), zero) - power)
                shares, part = core.shares + category * states, zero
                for i in range(states):
                    part += load(x, i * lanes) * load(y, i * lanes) * splat(shares, i)
                site += part * scale
                rows = table + category * (states - 1) * lanes
                for i in range(0, states, 4):
                    a, b, c, d = _four_rows(core, core.projection, x, i)
                    e, f, g, h = _four_rows(core, core.projection, y, i)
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
            site = maximum(site, _smallest_site(core))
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
    """Each category's transition matrix, as I + V expm1(Λ r t) V⁻¹: exact for short branches.

    Each row is divided by its diagonal entry, and those entries follow as one more row.
    """
    states, changes, row = core.states, core.changes, core.changes + 2 * core.states
    # The floor keeps products clear of denormal numbers, on which some CPUs crawl.
    floor = 1e-12 if core.single else 1e-60
    for category in range(core.categories):
        for k in range(1, states):
            changes[k] = math.expm1(core.decay[category * states + k] * length)
        out = core.matrices + (matrix + category * (states + 1) * states)
        for i in range(states):
            for k in range(1, states):
                changes[states + k] = changes[k] * core.eigenvectors[i * states + k]
            for j in range(0, states, 4):
                part = load(core.identity, i * states + j)
                for k in range(1, states):
                    part += splat(changes, states + k) * load(core.inverse, k * states + j)
                store(row, j, maximum(part, floor))
            out[states * states + i], inverse = row[i], 1 / row[i]
            for j in range(0, states, 4):
                store(out, i * states + j, load(row, j) * inverse)
