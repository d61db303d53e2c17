"""Extrema of the fine pyramid, D_k = C_k - C_(k+1). D is never stored: subtracting is cheaper.

The 3x3x3 test is made in three sieves, each on what the last one left. None of them branches on a
pixel's value, since mispredictions would cost more than the tests: a result is always written, and
kept by counting it. A hit stands for a vector of pixels, as `row << 48 | column << 16 | lane bits`,
with rows counted from the first of the block.
"""

from __future__ import annotations

import numpy as np
from numba import uintp

from ffd_ros.kernels.jit import inline
from ffd_ros.kernels.order import positive_maximum
from ffd_ros.kernels.simd import (
    LANES,
    PATCH_LANES,
    Vector,
    at_least,
    lane,
    load,
    load_patch,
    maximum,
    minimum,
    splat,
    window,
)

#: The lane of a patch that holds its middle pixel.
CENTRE = 5
LANE_BITS = (1 << LANES) - 1

#: The top, bottom, left and right of the pixels to search; bottom and right are beyond them.
Block = tuple[int, int, int, int]
# Where some rows start in memory, from the top down.
_Rows = tuple[int, ...]
# D in a row, and its largest and smallest value over that row and the two beside it.
_Column = tuple[Vector, Vector, Vector]

_left, _right = window(-1), window(1)


@inline
def position(hit: int) -> tuple[int, int]:
    """The row and the first column of a hit."""
    return hit >> 48, hit >> LANES & 0xFFFF_FFFF


@inline
def _three_rows(rows: np.ndarray, layer: int, y: int) -> _Rows:
    table = rows[uintp(layer)]
    return table[uintp(y - 1)], table[uintp(y)], table[uintp(y + 1)]


@inline
def _four_rows(rows: np.ndarray, layer: int, y: int, last: int) -> _Rows:
    table = rows[uintp(layer)]
    return table[uintp(y - 1)], table[uintp(y)], table[uintp(y + 1)], table[uintp(min(y + 2, last))]


@inline
def _columns(memory: np.ndarray, sharp: _Rows, smooth: _Rows, x: int) -> tuple[_Column, _Column]:
    """For the middle two of four rows, which share a comparison and half their loads."""
    a = load(memory, sharp[0] + x) - load(memory, smooth[0] + x)
    b = load(memory, sharp[1] + x) - load(memory, smooth[1] + x)
    c = load(memory, sharp[2] + x) - load(memory, smooth[2] + x)
    d = load(memory, sharp[3] + x) - load(memory, smooth[3] + x)
    high, low = positive_maximum(b, c), minimum(b, c)
    return (
        (b, positive_maximum(high, a), minimum(low, a)),
        (c, positive_maximum(high, d), minimum(low, d)),
    )


@inline
def _extreme_lanes(before: _Column, here: _Column, after: _Column, cut: float) -> int:
    value, high, low = here
    highs, lows = (before[1], high, after[1]), (before[2], low, after[2])
    highest = positive_maximum(_left(*highs), _right(*highs))
    highest = positive_maximum(highest, positive_maximum(high, splat(cut)))
    lowest = minimum(minimum(_left(*lows), _right(*lows)), minimum(low, splat(-cut)))
    return at_least(value, highest) | at_least(lowest, value)


@inline
def find_level_extrema(
    memory: np.ndarray, rows: np.ndarray, level: int, block: Block, cut: float, hits: np.ndarray
) -> int:
    """First sieve: extrema of their 3x3 neighbourhood in D_level, at least `cut` > 0 from zero.

    Whole vectors are searched, two rows at a time. Returns the number of hits.
    """
    top, bottom, left, right = block
    start, count = left & -LANES, 0
    for y in range(top, bottom, 2):
        sharp = _four_rows(rows, level + 1, y, bottom)
        smooth = _four_rows(rows, level + 2, y, bottom)
        second_row = LANE_BITS if y + 1 < bottom else 0
        before = _columns(memory, sharp, smooth, start - LANES)
        here = _columns(memory, sharp, smooth, start)
        for x in range(start, right, LANES):
            after, place = _columns(memory, sharp, smooth, x + LANES), (y - top) << 48 | x << LANES
            bits = _extreme_lanes(before[0], here[0], after[0], cut)
            hits[uintp(count)] = place | bits
            count += bits != 0
            bits = _extreme_lanes(before[1], here[1], after[1], cut) & second_row
            hits[uintp(count)] = place + (1 << 48) | bits
            count += bits != 0
            before, here = here, after
    return count


@inline
def keep_dominant(
    memory: np.ndarray,
    rows: np.ndarray,
    level: int,
    top: int,
    dominance: float,
    hits: np.ndarray,
    count: int,
) -> int:
    """Second sieve: pixels at least `dominance` times the same pixel a level below and above."""
    share, zero, kept = splat(dominance), splat(np.float32(0)), 0
    for index in range(count):
        hit = hits[uintp(index)]
        row, x = position(hit)
        at = rows[level:, uintp(top + row)]
        a, b = load(memory, at[0] + x), load(memory, at[1] + x)
        c, d = load(memory, at[2] + x), load(memory, at[3] + x)
        finer, value, coarser = share * (a - b), b - c, share * (c - d)
        bits = at_least(value, maximum(maximum(finer, coarser), zero))
        bits |= at_least(minimum(minimum(finer, coarser), zero), value)
        hits[uintp(kept)] = hit & (bits | ~LANE_BITS)
        kept += hit & bits != 0
    return kept


@inline
def _patch(memory: np.ndarray, rows: np.ndarray, layer: int, y: int, x: int) -> Vector:
    up, middle, down = _three_rows(rows, layer, y)
    return load_patch(memory, up + x - 1, middle + x - 1, down + x - 1)


@inline
def neighbourhood(
    memory: np.ndarray, rows: np.ndarray, level: int, y: int, x: int
) -> tuple[Vector, Vector, Vector]:
    """The 3x3 patches of D_(k-1), D_k and D_(k+1) about a pixel, negated if it is negative."""
    a, b = _patch(memory, rows, level, y, x), _patch(memory, rows, level + 1, y, x)
    c, d = _patch(memory, rows, level + 2, y, x), _patch(memory, rows, level + 3, y, x)
    sign = splat(np.copysign(np.float32(1), lane(b - c, CENTRE)))
    return sign * (a - b), sign * (b - c), sign * (c - d)


@inline
def is_scale_space_extremum(finer: Vector, here: Vector, coarser: Vector) -> bool:
    """Third sieve: the rest of the paper's 3x3x3 non-maximum suppression."""
    bits = at_least(splat(lane(here, CENTRE)), maximum(finer, coarser))
    return bits & PATCH_LANES == PATCH_LANES
