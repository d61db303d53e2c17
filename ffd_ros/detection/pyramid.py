"""The coarse pyramid, row by row: C_j = C_(j-1) * h^(j), the paper's "a trous" transform.

Layers are the grey image (0) and C_0..C_(N+2) (1..N+3). Each lives in a ring of rows inside one
flat array, `memory`, of float32 or int16. `rows[layer, y]` is where column 0 of row y is; see
`rings.py`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numba import intp, uintp

from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.shorts import five_taps
from ffd_ros.kernels.simd import load, reverse, store, window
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


def _filter(
    taps: tuple[float, float, float],
) -> tuple[Callable[..., Vector], Callable[..., Vector]]:
    """Make the vertical filter, which loads its rows, and the horizontal one."""
    down, across = five_taps(*taps)

    @inline
    def down_from(memory: np.ndarray, at: _Inputs, x: int) -> Vector:
        a, b, c = load(memory, at[0] + x), load(memory, at[1] + x), load(memory, at[2] + x)
        return down(a, b, c, load(memory, at[3] + x), load(memory, at[4] + x))

    return down_from, across


_down, _across = _filter(SPLINE)


def _smoother(
    spacing: int, down: Callable[..., Vector] = _down, across: Callable[..., Vector] = _across
) -> Callable[[np.ndarray, _Inputs, int, int], None]:
    """Make the filter of one row for taps up to half a vector apart.

    Both axes take one pass: three vertically filtered vectors stay in registers, and the
    horizontal taps are windows onto them.
    """
    far_left, left, right, far_right = (window(n * spacing) for n in (-2, -1, 1, 2))

    @inline
    def smooth_row(memory: np.ndarray, inputs: _Inputs, out: int, width: int) -> None:
        before, here = down(memory, inputs, intp(-LANES)), down(memory, inputs, intp(0))
        for x in range(0, width, LANES):
            after = down(memory, inputs, x + LANES)
            a, b = far_left(before, here, after), left(before, here, after)
            d, e = right(before, here, after), far_right(before, here, after)
            store(memory, out + x, across(a, b, here, d, e))
            before, here = here, after

    return smooth_row


_presmooth = _smoother(1, *_filter(PRESMOOTHING))
_smooth_1, _smooth_2, _smooth_4, _smooth_8 = (_smoother(spacing) for spacing in (1, 2, 4, 8))


@inline
def _smooth_wide(memory: np.ndarray, inputs: _Inputs, out: int, width: int, spacing: int) -> None:
    """The same for taps whole vectors apart: a pass for each remainder, sliding five registers."""
    for first in range(0, spacing, LANES):
        a, b = _down(memory, inputs, first - 2 * spacing), _down(memory, inputs, first - spacing)
        c, d = _down(memory, inputs, first), _down(memory, inputs, first + spacing)
        x = first
        while x < width:
            e = _down(memory, inputs, x + 2 * spacing)
            store(memory, out + x, _across(a, b, c, d, e))
            a, b, c, d = b, c, d, e
            x += spacing


@step
def coarse_rows(
    memory: np.ndarray, rows: np.ndarray, layer: int, start: int, stop: int, width: int, reach: int
) -> None:
    """Compute rows start..stop-1 of a layer from the layer before, extended by `reach` columns."""
    spacing = 1 << max(layer - 2, 0)
    height, finer = rows.shape[1], rows[uintp(layer - 1)]
    # Rows `spacing` apart share four of their five inputs, so they are taken in that order.
    for first in range(start, min(start + spacing, stop)):
        y = first
        while y < stop:
            inputs = (
                finer[uintp(mirror(y - 2 * spacing, height))],
                finer[uintp(mirror(y - spacing, height))],
                finer[uintp(y)],
                finer[uintp(mirror(y + spacing, height))],
                finer[uintp(mirror(y + 2 * spacing, height))],
            )
            out = rows[uintp(layer), uintp(y)]
            if layer == 1:
                _presmooth(memory, inputs, out, width)
            elif spacing == 1:
                _smooth_1(memory, inputs, out, width)
            elif spacing == 2:
                _smooth_2(memory, inputs, out, width)
            elif spacing == 4:
                _smooth_4(memory, inputs, out, width)
            elif spacing == 8:
                _smooth_8(memory, inputs, out, width)
            else:
                _smooth_wide(memory, inputs, out, width, spacing)
            mirror_columns(memory, out, width, reach)
            y += spacing
