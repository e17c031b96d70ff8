import numpy as np
import pytest

from phylo_engine.compiled import vectors as v
from phylo_engine.compiled.jit import kernel, subroutine
from phylo_engine.compiled.structs import Constant, Struct, Wide
from phylo_engine.randomness import stream


@kernel
def float_functions(work):
    x, lanes = v.load(work.given, 0), work.lanes
    v.store(work.found, 0, v.log(x))
    v.store(work.found, lanes, v.exponent(x))
    v.store(work.found + 2 * lanes, 0, x * v.unit_scale(x))
    v.store(work.found, 3 * lanes, v.power_of_two(v.exponent(x) - 100))
    v.store(work.found, 4 * lanes, v.maximum(1 - x, 0.25) / v.splat(work.given, 1))
    work.total = v.total(x)


@pytest.mark.parametrize(("dtype", "lanes"), [(np.float32, 8), (np.float64, 8)])
def test_float_functions_agree_with_numpy(dtype, lanes):
    given, found = np.zeros(lanes, dtype), np.zeros((5, lanes), dtype)
    work = Struct(
        given=Wide(given, lanes), found=Wide(found, lanes), lanes=Constant(lanes), total=0.0
    )
    close = {"rtol": 4 * np.finfo(dtype).eps}
    for seed in range(50):
        given[:] = np.exp(stream(seed).normal(0, 10 if seed % 2 else 0.5, lanes))
        float_functions(work)
        mantissas, exponents = np.frexp(given)
        powers = np.ldexp(1.0, exponents - 101)
        np.testing.assert_allclose(found[0], np.log(given), **close)
        np.testing.assert_array_equal(found[1], exponents - 1)
        np.testing.assert_array_equal(found[2], 2 * mantissas)
        np.testing.assert_array_equal(found[3], np.where(powers < np.finfo(dtype).tiny, 0, powers))
        np.testing.assert_allclose(found[4], np.maximum(1 - given, 0.25) / given[1], **close)
        assert work.total == pytest.approx(given.sum(dtype=float), rel=1e-12)


@kernel
def count_bits(words):
    a, b = v.load(words, 0), v.load(words, 4)
    a &= ~b
    return v.total(v.popcount(a | (b >> 60))), v.popcount(words[0])


def test_bit_operations_agree_with_numpy():
    words = stream(1).integers(0, 2**64, 8, np.uint64)
    expected = np.bitwise_count(words[:4] & ~words[4:] | words[4:] >> np.uint64(60)).sum()
    assert count_bits(words) == (expected, np.bitwise_count(words[0]))


@subroutine
def tally(inner, index):
    inner.counts[index] += 2
    inner.seen[index] = True
    inner.calls += 1


@kernel
def tally_twice(outer):
    tally(outer.inner, 1)
    tally(outer.inner, outer.inner.counts[0])


def test_kernels_and_python_see_the_same_struct():
    inner = Struct(counts=np.array([2, -5, 0], np.int32), seen=np.zeros(3, bool), calls=0)
    inner.calls = 10
    tally_twice(Struct(inner=inner))
    assert (inner.counts.tolist(), inner.seen.tolist()) == ([2, -3, 2], [False, True, True])
    assert inner.calls == 12
