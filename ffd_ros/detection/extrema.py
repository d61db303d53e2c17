"""The first sieve for extrema of the fine pyramid, D_k = C_k - C_(k+1): those of their own level.

It never branches on a pixel's value, since mispredictions would cost more than the tests. A block
of eight rows gives a byte of marks for each column, with the first row in the highest bit. A mark's
place is the number of its bit among all of these. `candidates.py` has the second sieve.
"""

from __future__ import annotations

import numpy as np
from numba import intp, uintp

from ffd_ros.kernels.jit import inline
from ffd_ros.kernels.shorts import (
    append_equal,
    first_everywhere,
    load_short_register,
    lower_rank,
    ranks_of,
    splat_intensity,
    store_bytes,
)
from ffd_ros.kernels.simd import load, maximum, pointer, store
from ffd_ros.kernels.vectors import LANES, SHORT_LANES, Vector

#: The most rows of a block: the bits of a byte.
BLOCK = 8
#: Rows of ranks are aligned to so many, and have as many to spare before and after.
SPARE_RANKS = max(SHORT_LANES, LANES)

#: The top, bottom, left and right of the pixels to search; bottom and right are beyond them.
Block = tuple[int, int, int, int]


@inline
def position(place: int, block: Block) -> tuple[int, int]:
    """The row and the column of a mark."""
    return block[0] + (~place & BLOCK - 1), place // BLOCK


@inline
def _rank_rows(
    memory: np.ndarray, rows: np.ndarray, level: int, block: Block, ranks: np.ndarray
) -> None:
    """Write `ranks_of` D_level for the block and a pixel around it."""
    top, bottom, left, right = block
    for y in range(top - 1, bottom + 1):
        sharp, smooth = rows[uintp(level + 1), uintp(y)], rows[uintp(level + 2), uintp(y)]
        out = (y - top + 1) * _ranks_pitch(right) + SPARE_RANKS
        for x in range(left - 1 & -LANES, right + 1, LANES):
            store(ranks, out + x, ranks_of(load(memory, sharp + x) - load(memory, smooth + x)))


@inline
def _ranks_pitch(right: int) -> int:
    return (right + 3 * SPARE_RANKS) & -SPARE_RANKS


@inline
def _span(memory: np.ndarray, ranks: np.ndarray, at: int) -> tuple[Vector, Vector, Vector]:
    """A vector, and the least and greatest of each lane with its two neighbours in the row."""
    left, right = load_short_register(ranks, at - 1), load_short_register(ranks, at + 1)
    value = load_short_register(ranks, at)
    low = lower_rank(memory, lower_rank(memory, left, right), value)
    return value, low, maximum(maximum(left, right), value)


@inline
def _mark_columns(
    memory: np.ndarray, ranks: np.ndarray, block: Block, floor: Vector, ceiling: Vector, marks: int
) -> None:
    """Write whole vectors of marks to an address. Two rows at a time share comparisons."""
    _, _, left, right = block
    pitch = _ranks_pitch(right)
    for x in range(left & -SHORT_LANES, right, SHORT_LANES):
        at, bits = x + SPARE_RANKS, floor - floor
        a, b = _span(memory, ranks, at), _span(memory, ranks, at + pitch)
        for _ in range(0, BLOCK, 2):
            at += 2 * pitch
            c, d = _span(memory, ranks, at), _span(memory, ranks, at + pitch)
            low = lower_rank(memory, lower_rank(memory, b[1], c[1]), floor)
            high = maximum(maximum(b[2], c[2]), ceiling)
            bits = append_equal(bits, b[0], lower_rank(memory, low, a[1]), maximum(high, a[2]))
            bits = append_equal(bits, c[0], lower_rank(memory, low, d[1]), maximum(high, d[2]))
            a, b = c, d
        store_bytes(marks + x, bits)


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
    """Mark the extrema of their 3x3 neighbourhood in D_level that are at least `cut` > 0 from zero.

    It compares 16-bit ranks, so it also passes a few that fall short by a hair. Returns the number
    of hits: in `hits[0]` the marks of eight columns that have any, and in `hits[1]` their places.
    """
    _rank_rows(memory, rows, level, block, ranks)
    floor = first_everywhere(ranks_of(splat_intensity(memory, -cut)))
    ceiling = first_everywhere(ranks_of(splat_intensity(memory, cut)))
    _mark_columns(memory, ranks, block, floor, ceiling, intp(hits.ctypes.data))
    top, bottom, left, right = block
    columns = pointer(intp(hits.ctypes.data), np.uint8)
    for beyond in range(8):
        columns[max(left - 1 - beyond, 0)] = columns[right + beyond] = 0
    own_rows, count = (0xFF00 >> bottom - top & 0xFF) * 0x0101_0101_0101_0101, 0
    for index in range(left // 8, (right + 7) // 8):
        marks = hits[0, uintp(index)] & own_rows
        hits[0, uintp(count)], hits[1, uintp(count)] = marks, 64 * index
        count += marks != 0
    return count
