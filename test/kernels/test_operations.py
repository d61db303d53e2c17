"""Operations whose instructions differ between processors, against what they must equal."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from ffd_ros.detection.pyramid import PRESMOOTHING, SPLINE
from ffd_ros.kernels import shorts, words
from ffd_ros.kernels.simd import (
    at_least,
    load,
    load_quad,
    load_register,
    load_transposed,
    maximum,
    store,
    window,
)
from ffd_ros.kernels.vectors import LANES, REGISTER_LANES, SHORT_LANES
from test.reference import THREE_TAPS

RNG = np.random.default_rng(0)


def draw(low, high, rows=1):
    return RNG.integers(low, high, (rows, 50 * LANES), np.int16, endpoint=True)


@pytest.mark.parametrize("share", [0, 0.3, 0.999])
def test_blend(share):
    @numba.njit
    def run(a, b, out, share):
        for at in range(0, len(a), LANES):
            store(out, at, shorts.blend(load(a, at), load(b, at), shorts.splat_share(share)))

    a, b, out = draw(-16000, 16000, 3)
    run(a, b, out, float(share))
    np.testing.assert_array_equal(out, a + ((b - a.astype(int)) * int(share * 32767) + 2**14 >> 15))


@pytest.mark.parametrize(
    ("taps", "for_int16"), [(PRESMOOTHING, (0, *THREE_TAPS, 0)), (SPLINE, (1, 4, 6, 4, 1))]
)
def test_five_taps_in_both_types(taps, for_int16):
    down, across = shorts.five_taps(*taps)

    @numba.njit
    def run(rows, out):
        for at in range(0, len(out), LANES):
            a, b, c = load(rows[0], at), load(rows[1], at), load(rows[2], at)
            mean = down(a, b, c, load(rows[3], at), load(rows[4], at))
            store(out, at, across(mean, mean, mean, mean, mean))

    rows, weights = draw(0, shorts.WHITE, 5), np.array(taps)[[2, 1, 0, 1, 2]]
    rows[:, 0] = shorts.WHITE
    rounded, exact = np.zeros_like(rows[0]), np.zeros_like(rows[0], np.float32)
    run(rows, rounded)
    run(rows.astype(np.float32), exact)
    np.testing.assert_allclose(exact, weights @ rows * weights.sum(), 1e-6)
    np.testing.assert_allclose(rounded, np.average(rows, 0, for_int16), atol=1.6)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_windows_and_means(dtype):
    far_left, left, right, far_right = map(window, (-16, -2, 4, 9))

    @numba.njit
    def run(row, out):
        before, here, after = load(row, 0), load(row, LANES), load(row, 2 * LANES)
        store(out[0], 0, far_left(before, here, after))
        store(out[1], 0, left(before, here, after))
        store(out[2], 0, right(before, here, after))
        store(out[3], 0, far_right(before, here, after))
        store(out[4], 0, shorts.halfway(before, here))

    row, out = 2 * draw(0, 16000)[0].astype(dtype), np.zeros((5, LANES), dtype)
    run(row, out)
    shifted = row[np.c_[[0, 14, 20, 25]] + np.arange(LANES)]
    np.testing.assert_array_equal(out, [*shifted, row[:LANES] / 2 + row[LANES : 2 * LANES] / 2])


def test_products_of_the_tallest_window_do_not_overflow():
    @numba.njit
    def run(a, b, count):
        ab = aa = shorts.no_products(0)
        for at in range(0, len(a), LANES):
            ab = shorts.add_products(ab, shorts.keep_first(load(a, at), count), load(b, at))
            aa = shorts.add_products(aa, load(a, at), load(a, at))
        return shorts.totals((ab, aa, aa, aa, ab))

    a, b = np.full(63 * LANES, -4080, np.int16), RNG.integers(-4080, 4080, 63 * LANES, np.int16)
    ab, aa = -4080 * b.reshape(-1, LANES)[:, :11].sum(dtype=int), 4080**2 * len(a)
    np.testing.assert_allclose(run(a, b, 11), [ab, aa, aa, aa, ab], 1e-5)


def test_ranks_tell_the_lowest_negative_and_the_highest_positive_float():
    @numba.njit
    def run(values, ranks, low, high):
        for at in range(0, len(low), LANES):
            store(ranks[0], at, shorts.ranks_of(load(values[0], at)))
            store(ranks[1], at, shorts.ranks_of(load(values[1], at)))
        for at in range(0, len(low), SHORT_LANES):
            a = shorts.load_short_register(ranks[0], at)
            b = shorts.load_short_register(ranks[1], at)
            store(low, at, shorts.lower_rank(a, b))
            store(high, at, maximum(a, b))

    sizes = 10 ** RNG.uniform(-9, 9, 800)
    signs, shares = RNG.choice([-1, 1], (2, 800)), RNG.choice([0.1, 0.99, 1, 1.01, 3], (2, 800))
    values = (signs * shares * sizes).astype(np.float32)
    ranks, (low, high) = np.zeros((2, 2, 800), np.int16)
    run(values, ranks, low, high)
    ordered = np.take_along_axis(ranks, values.argsort(axis=0), 0)
    np.testing.assert_array_equal(low[values.min(0) < 0], ordered[0, values.min(0) < 0])
    np.testing.assert_array_equal(high[values.max(0) > 0], ordered[1, values.max(0) > 0])
    usual = (sizes > 1e-3) & (sizes < 1e4) & (values[0] != values[1])
    assert (ranks[0] != ranks[1])[usual].all()


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_lane_bits(dtype):
    @numba.njit
    def run(a, b, at):
        return at_least(load(a, at), load(b, at))

    a, b = draw(-2, 2, 2).astype(dtype)
    found = [run(a, b, at) for at in range(0, len(a), LANES)]
    np.testing.assert_array_equal(found, (a >= b).reshape(-1, LANES) @ (1 << np.arange(LANES)))


def test_equalities_are_appended_to_bytes():
    register = shorts.load_short_register

    @numba.njit
    def run(rows, out):
        bits, value = register(rows[0], 0), register(rows[1], 0)
        a, b = register(rows[2], 0), register(rows[3], 0)
        shorts.store_bytes(numba.intp(out.ctypes.data), shorts.append_equal(bits, value, a, b))

    for rows in draw(0, 2, 4).reshape(-1, 4, SHORT_LANES):
        rows[0] += 127
        out, (bits, value, a, b) = np.zeros(SHORT_LANES, np.uint8), rows
        run(rows, out)
        np.testing.assert_array_equal(out, (2 * bits + ((value == a) | (value == b))) % 256)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_quads_become_lanes(dtype):
    @numba.njit
    def run(memory, starts, quads, out):
        for index, start in enumerate(starts):
            store(quads, 4 * index, load_quad(memory, start - 1))
        for index, vector in enumerate(load_transposed(quads, 0)):
            store(out[index], 0, vector)

    memory, starts = draw(-9999, 9999)[0].astype(dtype), RNG.integers(1, 700, LANES)
    out = np.zeros((3, LANES), np.float32)
    run(memory, starts, np.zeros(4 * LANES, np.float32), out)
    np.testing.assert_array_equal(out, memory[np.c_[-1:2] + starts.reshape(4, 4).T.ravel()])


def test_pair_products_and_their_signs():
    @numba.njit
    def run(a, b, weights, out):
        start = words.splat_word(5)
        pair = words.pack_pair(load_register(a, 0), load_register(b, 0))
        sums = words.add_pair_products((start, start, start, start), pair, weights, 1)
        for k in range(4):
            store(out[k], 0, sums[k])
        store(out[4], 0, words.append_signs(start, sums))

    pairs, weights = draw(-32767, 32767, 2)[:, :REGISTER_LANES], draw(-127, 127)[0, :10]
    out = np.zeros((5, REGISTER_LANES), np.float32)
    run(*pairs.astype(np.float32), weights.view(np.int32), out)
    sums = 5 + weights.reshape(5, 2)[1:].astype(int) @ pairs
    np.testing.assert_array_equal(out.view(np.int32), [*sums, 80 + np.dot([8, 4, 2, 1], sums < 0)])


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize("processor", ["generic", "haswell"])
def test_under_older_instruction_sets(processor):
    if processor == "haswell" and "avx2" not in Path("/proc/cpuinfo").read_text():
        pytest.skip("this processor lacks AVX2")
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "not older"]
    variables = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
    subprocess.run(command, env=os.environ | variables, check=True)
