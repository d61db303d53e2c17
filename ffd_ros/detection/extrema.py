"""Extrema of the fine pyramid, D_k = C_k - C_(k+1).

The 3x3x3 test is made in three sieves, each on what the last one left. None of them branches on a
pixel's value, since mispredictions would cost more than the tests: a result is always written, and
kept by counting it. A hit stands for a vector of pixels, as `row << 48 | column << 16 | lane bits`,
with rows counted from the first of the block.
"""

from __future__ import annotations

import numpy as np
from numba import uintp

from ffd_ros.kernels.jit import inline
from ffd_ros.kernels.shorts import intensities, ranks_of, splat_intensity
from ffd_ros.kernels.simd import (
    PATCH_LANES,
    at_least,
    equals_either,
    lane,
    load,
    load_patch,
    maximum,
    minimum,
    not_between,
    splat,
    store,
)
from ffd_ros.kernels.vectors import LANES, Vector

#: The lane of a patch that holds its middle pixel.
CENTRE = 5
LANE_BITS = (1 << LANES) - 1

#: The top, bottom, left and right of the pixels to search; bottom and right are beyond them.
Block = tuple[int, int, int, int]
# Where some rows start in memory, from the top down.
_Rows = tuple[int, ...]


@inline
def position(hit: int) -> tuple[int, int]:
    """The row and the first column of a hit."""
    return hit >> 48, hit >> LANES & 0xFFFF_FFFF


@inline
def _three_rows(rows: np.ndarray, layer: int, y: int) -> _Rows:
    table = rows[uintp(layer)]
    return table[uintp(y - 1)], table[uintp(y)], table[uintp(y + 1)]


@inline
def _rank_rows(
    memory: np.ndarray, rows: np.ndarray, level: int, block: Block, ranks: np.ndarray
) -> None:
    """Write `ranks_of` D_level for the block and a pixel around it."""
    top, bottom, left, right = block
    for y in range(top - 1, bottom + 1):
        sharp, smooth = rows[uintp(level + 1), uintp(y)], rows[uintp(level + 2), uintp(y)]
        out = (y - top + 1) * ranks_pitch(right) + LANES
        for x in range(left - 1 & -LANES, right + 1, LANES):
            store(ranks, out + x, ranks_of(load(memory, sharp + x) - load(memory, smooth + x)))


@inline
def ranks_pitch(right: int) -> int:
    """From one row of the ranks to the next."""
    return (right + 3 * LANES) & -LANES


@inline
def _span(ranks: np.ndarray, at: int) -> tuple[Vector, Vector, Vector]:
    """A vector, and the least and greatest of each lane with its two neighbours in the row."""
    left, value, right = load(ranks, at - 1), load(ranks, at), load(ranks, at + 1)
    return value, minimum(minimum(left, right), value), maximum(maximum(left, right), value)


@inline
def find_level_extrema(
    memory: np.ndarray,
    rows: np.ndarray,
    level: int,
    block: Block,
    cut: float,
    ranks: np.ndarray,
    hits: np.ndarray,
) -> int:
    """First sieve: extrema of their 3x3 neighbourhood in D_level, at least `cut` > 0 from zero.

    It compares 16-bit ranks, so it also passes a few that fall short by a hair. Whole vectors are
    searched, two rows at a time, which share comparisons. Returns the number of hits.
    """
    _rank_rows(memory, rows, level, block, ranks)
    top, bottom, left, right = block
    floor, ceiling = ranks_of(splat_intensity(memory, -cut)), ranks_of(splat_intensity(memory, cut))
    pitch, count = ranks_pitch(right), 0
    for x in range(left & -LANES, right, LANES):
        at, place = x + LANES, x << LANES
        a, b = _span(ranks, at), _span(ranks, at + pitch)
        for _ in range(0, bottom - top, 2):
            at += 2 * pitch
            c, d = _span(ranks, at), _span(ranks, at + pitch)
            low, high = minimum(minimum(b[1], c[1]), floor), maximum(maximum(b[2], c[2]), ceiling)
            bits = equals_either(b[0], minimum(low, a[1]), maximum(high, a[2]))
            hits[uintp(count)] = place | bits
            count += bits != 0
            bits = equals_either(c[0], minimum(low, d[1]), maximum(high, d[2]))
            hits[uintp(count)] = place + (1 << 48) | bits
            count += bits != 0
            a, b, place = c, d, place + (2 << 48)
        # Of an odd number of rows, the last pair's second is not the block's.
        count -= count > 0 and position(hits[uintp(count - 1)])[0] == bottom - top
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
    share, zero, kept = splat(dominance), splat_intensity(memory, 0), 0
    for index in range(count):
        hit = hits[uintp(index)]
        row, x = position(hit)
        at = rows[level:, uintp(top + row)]
        a, b = load(memory, at[0] + x), load(memory, at[1] + x)
        c, d = load(memory, at[2] + x), load(memory, at[3] + x)
        finer, coarser = a - b, c - d
        low, high = minimum(minimum(finer, coarser), zero), maximum(maximum(finer, coarser), zero)
        bits = not_between(intensities(b - c), share * intensities(low), share * intensities(high))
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
    finer, here, coarser = intensities(a - b), intensities(b - c), intensities(c - d)
    sign = splat(np.copysign(np.float32(1), lane(here, CENTRE)))
    return sign * finer, sign * here, sign * coarser


@inline
def is_extremum(finer: Vector, here: Vector, coarser: Vector, cut: float, robust: bool) -> bool:
    """Third sieve: the paper's 3x3x3 non-maximum suppression, or if `robust` its middle level's."""
    rivals = maximum(here, splat(cut))
    if not robust:
        rivals = maximum(rivals, maximum(finer, coarser))
    return at_least(splat(lane(here, CENTRE)), rivals) & PATCH_LANES == PATCH_LANES
