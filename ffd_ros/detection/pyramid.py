"""The coarse pyramid, row by row: C_j = C_(j-1) * h^(j), the paper's "a trous" transform.

Layers are the grey image (0) and C_0..C_(N+1) (1..N+2). Each lives in a ring of rows inside one
flat array, `memory`, of float32 or int16. `rows[layer, y]` is where column 0 of row y is; see
`rings.py`. C_(N+2) is needed only around a few candidates, and `next_quad` computes it there.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numba import uintp

from ffd_ros.detection.extrema import ranks_row
from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.shorts import five_taps, halfway, ranks_of
from ffd_ros.kernels.simd import load, load_quad, reverse, store, window
from ffd_ros.kernels.vectors import LANES, Vector

#: Centre, near and far taps of h^(0), a Gaussian of sigma 0.6, and of the cubic spline h^(1).
PRESMOOTHING = (0.6638, 0.1655, 0.002566)
SPLINE = (6 / 16, 4 / 16, 1 / 16)

# Where the five rows under the vertical taps start in memory.
_Inputs = tuple[int, int, int, int, int]


@inline
def mirror(index: int, size: int) -> int:
    """Reflect an index into 0..size-1 without repeating the edge; size is at least 2."""
    while index < 0 or index >= size:
        index = -index if index < 0 else 2 * size - 2 - index
    return index


@inline
def mirror_columns(memory: np.ndarray, row: int, width: int, reach: int) -> None:
    """Extend a row by `reach` columns on both sides."""
    if width > reach + LANES:
        for done in range(0, reach, LANES):
            store(memory, row - done - LANES, reverse(load(memory, row + done + 1)))
            store(memory, row + width + done, reverse(load(memory, row + width - done - 1 - LANES)))
        return
    for distance in range(1, reach + 1):
        inside = mirror(distance, width)
        memory[uintp(row - distance)] = memory[uintp(row + inside)]
        memory[uintp(row + width - 1 + distance)] = memory[uintp(row + width - 1 - inside)]


@inline
def _inputs(finer: np.ndarray, y: int, spacing: int) -> _Inputs:
    height = len(finer)
    return (
        finer[uintp(mirror(y - 2 * spacing, height))],
        finer[uintp(mirror(y - spacing, height))],
        finer[uintp(y)],
        finer[uintp(mirror(y + spacing, height))],
        finer[uintp(mirror(y + 2 * spacing, height))],
    )


def _filter(
    taps: tuple[float, float, float], read: Callable[..., Vector] = load
) -> tuple[Callable[..., Vector], Callable[..., Vector]]:
    """Make the vertical filter, which reads its rows, and the horizontal one."""
    down, across = five_taps(*taps)

    @inline
    def down_from(memory: np.ndarray, at: _Inputs, x: int) -> Vector:
        a, b, c = read(memory, at[0] + x), read(memory, at[1] + x), read(memory, at[2] + x)
        return down(a, b, c, read(memory, at[3] + x), read(memory, at[4] + x))

    return down_from, across


_down, _across = _filter(SPLINE)
_down_quad, _ = _filter(SPLINE, load_quad)


def _smoother(
    spacing: int, down: Callable[..., Vector] = _down, across: Callable[..., Vector] = _across
) -> Callable[..., None]:
    """Make the filter of one row for taps up to half a vector apart.

    Both axes take one pass: vertically filtered vectors stay in registers, and the horizontal taps
    are windows onto three of them. A fourth is filtered ahead, so that nothing waits for a load.
    """
    far_left, left, right, far_right = (window(n * spacing) for n in (-2, -1, 1, 2))
    is_searched = spacing > 1  # D_0 is not

    @inline
    def smooth_row(
        memory: np.ndarray, inputs: _Inputs, out: int, width: int, ranks: np.ndarray, ranked: int
    ) -> None:
        before, here = down(memory, inputs, -LANES), down(memory, inputs, 0)
        after = down(memory, inputs, LANES)
        for x in range(0, width, LANES):
            ahead = down(memory, inputs, x + 2 * LANES)
            a, b = far_left(before, here, after), left(before, here, after)
            d, e = right(before, here, after), far_right(before, here, after)
            smooth = across(a, b, here, d, e)
            store(memory, out + x, smooth)
            if is_searched:
                store(ranks, ranked + x, ranks_of(load(memory, inputs[2] + x) - smooth))
            before, here, after = here, after, ahead

    return smooth_row


_presmooth = _smoother(1, *_filter(PRESMOOTHING))
_smooth_1, _smooth_2, _smooth_4, _smooth_8 = (_smoother(spacing) for spacing in (1, 2, 4, 8))


@inline
def _smooth_wide(
    memory: np.ndarray,
    inputs: _Inputs,
    out: int,
    width: int,
    ranks: np.ndarray,
    ranked: int,
    spacing: int,
) -> None:
    """The same for taps whole vectors apart: a pass for each remainder, sliding five registers."""
    for first in range(0, spacing, LANES):
        a, b = _down(memory, inputs, first - 2 * spacing), _down(memory, inputs, first - spacing)
        c, d = _down(memory, inputs, first), _down(memory, inputs, first + spacing)
        x = first
        while x < width:
            e = _down(memory, inputs, x + 2 * spacing)
            smooth = _across(a, b, c, d, e)
            store(memory, out + x, smooth)
            store(ranks, ranked + x, ranks_of(load(memory, inputs[2] + x) - smooth))
            a, b, c, d = b, c, d, e
            x += spacing


@step
def coarse_rows(
    memory: np.ndarray,
    rows: np.ndarray,
    ranks: np.ndarray,
    layer: int,
    start: int,
    stop: int,
    width: int,
    reach: int,
    stride: int,
) -> None:
    """Compute a layer's rows from start to stop that are multiples of `stride`, 1 or 2.

    They are extended by `reach` columns. If the layer before less this one is a level that is
    searched, its ring gets the `ranks_of` that difference.
    """
    spacing, level = 1 << max(layer - 2, 0), max(layer - 2, 1)
    start = start + stride - 1 & -stride
    # Rows `spacing` apart share four of their five inputs, so they are taken in that order.
    for first in range(start, min(start + spacing, stop), stride):
        y = first
        while y < stop:
            inputs, out = _inputs(rows[uintp(layer - 1)], y, spacing), rows[uintp(layer), uintp(y)]
            ranked = ranks_row(ranks, level, y >> stride - 1)
            if layer == 1:
                _presmooth(memory, inputs, out, width, ranks, ranked)
            elif spacing == 1:
                _smooth_1(memory, inputs, out, width, ranks, ranked)
            elif spacing == 2:
                _smooth_2(memory, inputs, out, width, ranks, ranked)
            elif spacing == 4:
                _smooth_4(memory, inputs, out, width, ranks, ranked)
            elif spacing == 8:
                _smooth_8(memory, inputs, out, width, ranks, ranked)
            else:
                _smooth_wide(memory, inputs, out, width, ranks, ranked, spacing)
            y += spacing
    # A row that has just been written is slow to read at an offset, so this comes last.
    for y in range(start, stop, stride):
        mirror_columns(memory, rows[uintp(layer), uintp(y)], width, reach)


@step
def interpolate_rows(
    memory: np.ndarray, rows: np.ndarray, layer: int, start: int, stop: int, width: int
) -> None:
    """Make a layer's odd rows from start to stop the means of the rows beside them."""
    own = rows[uintp(layer)]
    for y in range(start | 1, stop, 2):
        above, out, below = own[uintp(y - 1)], own[uintp(y)], own[uintp(mirror(y + 1, len(own)))]
        for x in range(0, width, LANES):
            store(memory, out + x, halfway(load(memory, above + x), load(memory, below + x)))


@inline
def next_quad(memory: np.ndarray, rows: np.ndarray, y: int, x: int) -> Vector:
    """Four pixels from x on, as floats, of the layer that would follow the last."""
    last = len(rows) - 1
    spacing = 1 << last - 1
    inputs = _inputs(rows[uintp(last)], y, spacing)
    return _across(
        _down_quad(memory, inputs, x - 2 * spacing),
        _down_quad(memory, inputs, x - spacing),
        _down_quad(memory, inputs, x),
        _down_quad(memory, inputs, x + spacing),
        _down_quad(memory, inputs, x + 2 * spacing),
    )
