"""Templates: the window about a point, with its gradients, as Lucas-Kanade compares it.

A template is stored in strips of 16 columns, row after row. A row of a strip is three vectors:
the values less the centre's, and twice their gradients in x and y. Lanes beyond the window hold
zero. All are whole counts, kept as int16 or as floats.
"""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
from numba import types

from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.shorts import blend, keep_first, splat_share, splat_short, store_converted
from ffd_ros.kernels.simd import load, prefetch
from ffd_ros.kernels.vectors import LANES, Vector, aligned_zeros

#: The Numba type of n x 2 points, which may be a field of a structured array.
POINTS = types.Array(types.float32, 2, "A")
#: Numbers in one row of a strip.
ROW = 3 * LANES
#: A window with fewer columns or rows in the image tells nothing.
LEAST_SIDE = 4


class _Scratch(threading.local):
    floats = aligned_zeros(0)


_scratch = _Scratch()


def template_size(side: int) -> int:
    """Numbers in the template of a square window."""
    return math.ceil(side / LANES) * side * ROW


def scratch_floats(count: int) -> np.ndarray:
    """At least this many aligned floats, which the thread's next call takes back."""
    floats = _scratch.floats
    if len(floats) < count:
        floats = _scratch.floats = aligned_zeros(count)
    return floats


@step
def crop(here: float, there: float, side: int, size: int) -> tuple[float, int]:
    """Along one axis, the part of a window that is in the image at both of two places.

    Returns its start, counted from the window's centre, and its length; 0 if it is too short.
    """
    radius = 0.5 * (side - 1)
    low, high = (here, there) if here < there else (there, here)
    if not (low > -1 and high < size):  # also if one is NaN
        return 0.0, 0
    before = math.ceil(radius - low) if low < radius else 0
    after = math.ceil(high + radius + 1 - size) if high + radius + 1 > size else 0
    length = side - before - after
    return before - radius, length if length >= LEAST_SIDE else 0


@inline
def prefetch_window(pixels: np.ndarray, level: Any, place: np.ndarray, side: int) -> None:
    """Ask for the next point's window, which then arrives while this one is aligned."""
    if abs(place[0]) + abs(place[1]) < 1e6:  # not so for NaN
        reach = (side >> 1) + 1
        at = level.origin + (int(place[1]) - reach) * level.pitch + int(place[0])
        for _ in range(side + 3):
            prefetch(pixels, at - reach)
            prefetch(pixels, at + reach + 2)
            at += level.pitch


@inline
def load_between(pixels: np.ndarray, at: int, share: Vector) -> Vector:
    """Sixteen pixels of a row, this share of a pixel to the right of `at`."""
    return blend(load(pixels, at), load(pixels, at + 1), share)


@inline
def _row(pixels: np.ndarray, at: int, share: Vector) -> tuple[Vector, Vector]:
    """`load_between`, and twice the gradient in x there."""
    a, b, c, d = load(pixels, at - 1), load(pixels, at), load(pixels, at + 1), load(pixels, at + 2)
    return blend(b, c, share), blend(c - a, d - b, share)


@step
def cut_template(
    pixels: np.ndarray,
    level: Any,
    left: float,
    top: float,
    columns: int,
    rows: int,
    out: np.ndarray,
    at: int,
) -> int:
    """Write the template of a window in the image to out[at:]; returns the centre's value."""
    x, y, pitch = math.floor(left), math.floor(top), level.pitch
    across, down = splat_share(left - x), splat_share(top - y)
    corner = level.origin + y * pitch + x
    centre = pixels[corner + (rows >> 1) * pitch + (columns >> 1)]
    for column in range(0, columns, LANES):
        inside, source = columns - column, corner + column + pitch
        (before, slope), after = _row(pixels, source - pitch, across), _row(pixels, source, across)
        above = blend(load_between(pixels, source - 2 * pitch, across), before, down)
        here = blend(before, after[0], down)
        for _ in range(rows):
            source += pitch
            (line, next_slope), after = after, _row(pixels, source, across)
            below = blend(line, after[0], down)
            store_converted(out, at, keep_first(here - splat_short(centre), inside))
            store_converted(out, at + LANES, keep_first(blend(slope, next_slope, down), inside))
            store_converted(out, at + 2 * LANES, keep_first(below - above, inside))
            above, here, slope, at = here, below, next_slope, at + ROW
    return centre
