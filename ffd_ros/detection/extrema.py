"""Extrema of the fine pyramid, D_k = C_k - C_(k+1).

The 3x3x3 test is made in two sieves, the second on what the first left. Neither branches on a
pixel's value, since mispredictions would cost more than the tests: a result is always written, and
kept by counting it. A hit stands for a vector of pixels, as `row << 56 | column << 32 | lane bits`,
with rows counted from the first of the block.
"""

from __future__ import annotations

import numpy as np
from numba import uintp

from ffd_ros.kernels.jit import inline
from ffd_ros.kernels.shorts import (
    first_everywhere,
    intensities,
    load_short_register,
    ranks_of,
    splat_intensity,
)
from ffd_ros.kernels.simd import (
    PATCH_LANES,
    at_least,
    equals_either,
    lane,
    load,
    load_patch,
    maximum,
    minimum,
    splat,
    store,
)
from ffd_ros.kernels.vectors import LANES, REGISTER_LANES, Vector

#: The lane of a patch that holds its middle pixel.
CENTRE = 5
LANE_BITS, _NEXT_ROW = (1 << 32) - 1, 1 << 56
#: The pixels that the first sieve takes at once.
SIEVE_LANES = 2 * REGISTER_LANES
_ROBUST_SHARES = np.where(np.arange(LANES) == CENTRE, 0.5, 0).astype(np.float32)

#: The top, bottom, left and right of the pixels to search; bottom and right are beyond them.
Block = tuple[int, int, int, int]
# Where some rows start in memory, from the top down.
_Rows = tuple[int, ...]


@inline
def position(hit: int) -> tuple[int, int]:
    """The row and the first column of a hit."""
    return hit >> 56, hit >> 32 & 0xFF_FFFF


@inline
def hit_at(row: int, column: int) -> int:
    """The inverse of `position`, with no lane set."""
    return row << 56 | column << 32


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
        out = (y - top + 1) * _ranks_pitch(right) + SIEVE_LANES
        for x in range(left - 1 & -LANES, right + 1, LANES):
            store(ranks, out + x, ranks_of(load(memory, sharp + x) - load(memory, smooth + x)))


@inline
def _ranks_pitch(right: int) -> int:
    return (right + 3 * SIEVE_LANES) & -SIEVE_LANES


@inline
def _span(ranks: np.ndarray, at: int) -> tuple[Vector, Vector, Vector]:
    """A vector, and the least and greatest of each lane with its two neighbours in the row."""
    left, right = load_short_register(ranks, at - 1), load_short_register(ranks, at + 1)
    value = load_short_register(ranks, at)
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
    floor = first_everywhere(ranks_of(splat_intensity(memory, -cut)))
    ceiling = first_everywhere(ranks_of(splat_intensity(memory, cut)))
    pitch, count = _ranks_pitch(right), 0
    for x in range(left & -SIEVE_LANES, right, SIEVE_LANES):
        at, place = x + SIEVE_LANES, hit_at(0, x)
        a, b = _span(ranks, at), _span(ranks, at + pitch)
        for _ in range(0, bottom - top, 2):
            at += 2 * pitch
            c, d = _span(ranks, at), _span(ranks, at + pitch)
            low, high = minimum(minimum(b[1], c[1]), floor), maximum(maximum(b[2], c[2]), ceiling)
            bits = equals_either(b[0], minimum(low, a[1]), maximum(high, a[2]))
            hits[uintp(count)] = place | bits
            count += bits != 0
            bits = equals_either(c[0], minimum(low, d[1]), maximum(high, d[2]))
            hits[uintp(count)] = place + _NEXT_ROW | bits
            count += bits != 0
            a, b, place = c, d, place + 2 * _NEXT_ROW
        # Of an odd number of rows, the last pair's second is not the block's.
        count -= count > 0 and position(hits[uintp(count - 1)])[0] == bottom - top
    return count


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
def is_extremum(finer: Vector, here: Vector, coarser: Vector, cut: float, shares: Vector) -> bool:
    """Second sieve: non-maximum suppression, exactly, against these shares of the other levels."""
    rivals = maximum(maximum(here, splat(cut)), shares * maximum(finer, coarser))
    return at_least(splat(lane(here, CENTRE)), rivals) & PATCH_LANES == PATCH_LANES


@inline
def rival_shares(robust: bool) -> Vector:
    """The paper's 3x3x3 test; or, if `robust`, only half of the same pixel in the other levels."""
    return load(_ROBUST_SHARES, 0) if robust else splat(1)
