"""Extrema of the fine pyramid, D_k = C_k - C_(k+1). D is never stored: subtracting is cheaper."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uintp

from ffd_ros.detection.jit import inline
from ffd_ros.detection.simd import (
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

_left, _right = window(-1), window(1)


@inline
def three_rows(rows: np.ndarray, layer: int, y: int) -> tuple[int, int, int]:
    """Where rows y-1, y and y+1 of a layer are."""
    return rows[layer, y - 1], rows[layer, y], rows[layer, y + 1]


@inline
def _columns(memory: np.ndarray, sharp: Any, smooth: Any, x: int) -> tuple[Vector, Vector, Vector]:
    """D in a row, and its largest and smallest value over that row and the two beside it."""
    up = load(memory, sharp[0] + x) - load(memory, smooth[0] + x)
    value = load(memory, sharp[1] + x) - load(memory, smooth[1] + x)
    down = load(memory, sharp[2] + x) - load(memory, smooth[2] + x)
    return value, maximum(maximum(up, down), value), minimum(minimum(up, down), value)


@inline
def find_candidates(
    memory: np.ndarray,
    layers: Any,
    start: int,
    stop: int,
    cut: float,
    dominance: float,
    hits: np.ndarray,
) -> int:
    """Screen a row of D_k, given the `three_rows` of C_(k-1)..C_(k+2); return the number of hits.

    A pixel passes if it is an extremum of its 3x3 neighbourhood, at least `cut` from zero, and at
    least `dominance` times the same pixel in the levels below and above. A hit is a vector with
    such pixels, as `column << 16 | lane bits`. The loop has no branch to mispredict.
    """
    below, sharp, smooth, above = layers[0][1], layers[1], layers[2], layers[3][1]
    floor, ceiling, share = splat(cut), splat(-cut), splat(dominance)
    start &= -LANES
    _, high_before, low_before = _columns(memory, sharp, smooth, start - LANES)
    value, high, low = _columns(memory, sharp, smooth, start)
    count = 0
    for x in range(start, stop, LANES):
        value_after, high_after, low_after = _columns(memory, sharp, smooth, x + LANES)
        finer = load(memory, below + x) - load(memory, sharp[1] + x)
        coarser = load(memory, smooth[1] + x) - load(memory, above + x)
        top = maximum(
            maximum(_left(high_before, high, high_after), _right(high_before, high, high_after)),
            maximum(maximum(high, floor), share * maximum(finer, coarser)),
        )
        bottom = minimum(
            minimum(_left(low_before, low, low_after), _right(low_before, low, low_after)),
            minimum(minimum(low, ceiling), share * minimum(finer, coarser)),
        )
        bits = at_least(value, top) | at_least(bottom, value)
        hits[uintp(count)] = x << LANES | bits
        count += bits != 0
        value, high_before, low_before = value_after, high, low
        high, low = high_after, low_after
    return count


@inline
def _patch(memory: np.ndarray, at: Any, x: int) -> Vector:
    return load_patch(memory, at[0] + x - 1, at[1] + x - 1, at[2] + x - 1)


@inline
def neighbourhood(memory: np.ndarray, layers: Any, x: int) -> tuple[Vector, Vector, Vector]:
    """The 3x3 patches of D_(k-1), D_k and D_(k+1) around x, negated if the centre is negative."""
    a, b = _patch(memory, layers[0], x), _patch(memory, layers[1], x)
    c, d = _patch(memory, layers[2], x), _patch(memory, layers[3], x)
    sign = splat(np.copysign(np.float32(1), lane(b - c, CENTRE)))
    return sign * (a - b), sign * (b - c), sign * (c - d)


@inline
def is_scale_space_extremum(finer: Vector, here: Vector, coarser: Vector) -> bool:
    """The rest of the paper's 3x3x3 non-maximum suppression, for a candidate's neighbourhood."""
    bits = at_least(splat(lane(here, CENTRE)), maximum(finer, coarser))
    return bits & PATCH_LANES == PATCH_LANES
