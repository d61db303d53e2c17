"""The first sieve for extrema of the fine pyramid, D_k = C_k - C_(k+1): those of their own level.

It never branches on a pixel's value, since mispredictions would cost more than the tests. A block
of eight rows gives a byte of marks for each column, with the first row in the highest bit. A mark's
place is the number of its bit among all of these. `candidates.py` has the second sieve.

It compares the 16-bit `ranks_of` D_k, which `pyramid.py` writes to a ring of rows for each level.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import intp, uintp

from ffd_ros.kernels.jit import inline
from ffd_ros.kernels.shorts import (
    append_equal,
    first_everywhere,
    has_floats,
    load_short_register,
    lower_rank,
    ranks_of,
    splat_intensity,
    store_bytes,
)
from ffd_ros.kernels.simd import maximum, pointer
from ffd_ros.kernels.vectors import LANES, SHORT_LANES, Vector

#: The most rows of a block: the bits of a byte.
BLOCK = 8
#: The rows of ranks that a block needs: its own, and one above and below.
RANK_ROWS = BLOCK + 2
#: Rows of ranks are aligned to so many, and have as many to spare before and after.
SPARE_RANKS = max(SHORT_LANES, LANES)


class Block(NamedTuple):
    """The pixels to search. `bottom` and `right` are beyond them."""

    top: int
    bottom: int
    left: int
    right: int
    stride: int  # from one row to the next: 1 or 2


@inline
def position(place: int, block: Block) -> tuple[int, int]:
    """The row and the column of a mark."""
    return block.top + (~place & BLOCK - 1) * block.stride, place // BLOCK


@inline
def ranks_row(ranks: np.ndarray, level: int, number: int) -> int:
    """The flat index in `ranks` of column 0 of D_level's row `number * stride`."""
    row = (level - 1) * RANK_ROWS + intp(uintp(number) % uintp(RANK_ROWS))
    return row * ranks.shape[2] + SPARE_RANKS


@inline
def _span(ranks: np.ndarray, level: int, row: int, x: int) -> tuple[Vector, Vector, Vector]:
    """A vector, and the least and greatest of each lane with its two neighbours in the row."""
    at = ranks_row(ranks, level, row) + x
    left, right = load_short_register(ranks, at - 1), load_short_register(ranks, at + 1)
    value = load_short_register(ranks, at)
    return value, lower_rank(lower_rank(left, right), value), maximum(maximum(left, right), value)


@inline
def _append_mark(
    memory: np.ndarray, bits: Vector, value: Vector, low: Vector, high: Vector
) -> Vector:
    """The ranks of int16 have no sign, so a minimum is among their maxima."""
    return append_equal(bits, value, low if has_floats(memory) else high, high)


@inline
def mark_extrema(
    memory: np.ndarray, ranks: np.ndarray, level: int, block: Block, cut: float, marks: np.ndarray
) -> None:
    """Mark the extrema of their 3x3 neighbourhood in D_level that are at least `cut` > 0 from zero.

    A few pass that fall short by a hair. Whole vectors of marks are written, of all eight rows.
    """
    floor = first_everywhere(ranks_of(splat_intensity(memory, -cut)))
    ceiling = first_everywhere(ranks_of(splat_intensity(memory, cut)))
    top = block.top >> block.stride - 1
    for x in range(block.left & -SHORT_LANES, block.right, SHORT_LANES):
        bits = floor - floor
        a, b = _span(ranks, level, top - 1, x), _span(ranks, level, top, x)
        for row in range(0, BLOCK, 2):  # two at a time share comparisons
            c, d = _span(ranks, level, top + row + 1, x), _span(ranks, level, top + row + 2, x)
            low = lower_rank(lower_rank(b[1], c[1]), floor)
            high = maximum(maximum(b[2], c[2]), ceiling)
            bits = _append_mark(memory, bits, b[0], lower_rank(low, a[1]), maximum(high, a[2]))
            bits = _append_mark(memory, bits, c[0], lower_rank(low, d[1]), maximum(high, d[2]))
            a, b = c, d
        store_bytes(intp(marks.ctypes.data) + x, bits)


@inline
def list_hits(marks: np.ndarray, block: Block, hits: np.ndarray) -> int:
    """Return the number of hits among a block's marks. A hit is eight columns that have a mark.

    `hits[0]` gets their marks, and `hits[1]` their first places.
    """
    top, bottom, left, right, stride = block
    columns = pointer(intp(marks.ctypes.data), np.uint8)
    for beyond in range(8):
        columns[max(left - 1 - beyond, 0)] = columns[right + beyond] = 0
    height, count = (bottom - top + stride - 1) // stride, 0
    own_rows = (0xFF00 >> height & 0xFF) * 0x0101_0101_0101_0101
    for index in range(left // 8, (right + 7) // 8):
        own = marks[uintp(index)] & own_rows
        hits[0, uintp(count)], hits[1, uintp(count)] = own, 64 * index
        count += own != 0
    return count
