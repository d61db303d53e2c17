"""Searching for a point along its row of a right image, to the nearest pixel.

The cost of a shift is 1 - ZNCC, so the cameras' gains may differ. Where several shifts fit about
as well, all are returned as rivals.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import float64, types

from ffd_ros.kernels.jit import kernel, step
from ffd_ros.kernels.sampling import first_lanes, least
from ffd_ros.kernels.simd import (
    MEMORY,
    at_least,
    first_lane,
    lane,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    square_root,
    store,
)
from ffd_ros.kernels.vectors import LANES, aligned_zeros
from ffd_ros.tracking.alignment.pyramid import PAIR, Pair, pair_arrays
from ffd_ros.tracking.alignment.templates import POINTS
from ffd_ros.tracking.stereo.curves import TABLE, Curves, sample_row

#: Every second pixel of a square is compared, TAPS by TAPS of them.
TAPS = 7
#: A minimum is a rival unless the best cost is under this share of its own.
UNIQUENESS = 0.75
#: A minimum under this cost fits well, and is always a rival. The window is not warped, so on a
#: slanted surface the true match costs more than a copy of it at a smaller disparity.
GOOD_COST = 0.1
#: A minimum between two pixels is taken to be this many times as deep as a parabola makes it. At a
#: sharp edge the cost has a cusp, and a rival too many costs only time.
CUSP = 1.5
MOST_RIVALS = 32
#: Added to all costs, so that two perfect matches are rivals too.
LEAST_COST = 0.005
#: The worst cost of a match along the whole row.
WORST_COST = 0.4
#: Pixels about an expected shift, in which a match that fits well is taken at once.
NEAR = 6
#: Shift a row, for a second look in the lower half: ground, seen from three baselines above it.
GROUND_SLANT = 0.33

_RADIUS = TAPS - 1
# Scratch holds the template, the costs, the right image's rows, their sums and sums of squares.
_COSTS = 4 * LANES


@step
def _costs(
    right: np.ndarray,
    level: Any,
    table: np.ndarray,
    centre: tuple[int, int],
    places: int,
    slant: float,
    mean: float,
    scratch: np.ndarray,
) -> None:
    """Write the costs of `places` windows side by side, from that about this centre on."""
    pitch = (places + 3 * LANES) & -LANES
    strip, count = _COSTS + pitch, places + 2 * _RADIUS
    for row in range(TAPS):
        down = 2 * row - _RADIUS
        x, y = centre[0] - _RADIUS - math.floor(slant * down + 0.5), centre[1] + down
        sample_row(right, level, table, x, y, count, scratch, strip + row * pitch)
    for at in range(0, count, LANES):
        s_1 = s_2 = splat(0)
        for row in range(TAPS):
            values = load(scratch, strip + row * pitch + at) - splat(mean)
            store(scratch, strip + row * pitch + at, values)
            s_1, s_2 = s_1 + values, multiply_add(values, values, s_2)
        store(scratch, strip + TAPS * pitch + at, s_1)
        store(scratch, strip + (TAPS + 1) * pitch + at, s_2)
    for at in range(0, places, LANES):
        product = s_1 = s_2 = splat(0)
        for column in range(TAPS):
            source, part = strip + at + 2 * column, splat(0)
            for row in range(TAPS):
                weight = splat(scratch[row * TAPS + column])
                part = multiply_add(load(scratch, source + row * pitch), weight, part)
            product, s_1 = product + part, s_1 + load(scratch, source + TAPS * pitch)
            s_2 = s_2 + load(scratch, source + (TAPS + 1) * pitch)
        spread = square_root(maximum(s_2 - s_1 * s_1 * splat(1 / TAPS**2), splat(TAPS**2)))
        correlation = product / spread * first_lanes(places - at)
        store(scratch, _COSTS + at, splat(1 + LEAST_COST) - correlation)


@step
def _list_rivals(
    scratch: np.ndarray, places: int, cost: float, first_shift: int, out: np.ndarray
) -> int:
    """Write the shifts of the minima that rival `cost`, while there is room; returns how many.

    A minimum at c, between costs a and b, is (a - b)^2 / 8 (a + b - 2 c) deeper by the parabola.
    """
    scratch[_COSTS - 1] = scratch[_COSTS + 1]  # the ends are mirrored
    scratch[_COSTS + places] = scratch[_COSTS + places - 2]
    limit, count = splat(cost / UNIQUENESS if cost > UNIQUENESS * GOOD_COST else GOOD_COST), 0
    for at in range(0, places, LANES):
        a, b = load(scratch, _COSTS + at - 1), load(scratch, _COSTS + at + 1)
        c = load(scratch, _COSTS + at)
        deepest = c - splat(CUSP / 8) * (a - b) * (a - b) / (a + b - c - c)
        found = at_least(limit, deepest) & at_least(b, c) & ~at_least(c, a)
        while found and count < len(out):
            place, found = at + first_lane(found), found & (found - 1)
            if place < places:
                out[count], count = first_shift - place, count + 1
    return count


@step
def _least_cost(scratch: np.ndarray, places: int) -> float:
    best = splat(np.inf)
    for at in range(0, places, LANES):
        best = minimum(load(scratch, _COSTS + at), best)
    return lane(least(best), 0)


@kernel(*PAIR, TABLE, TABLE, POINTS, *[types.int64] * 4, MEMORY, MEMORY, types.float32[:, ::1])
def _search_rows(
    left: np.ndarray,
    levels: np.ndarray,
    right: np.ndarray,
    left_table: np.ndarray,
    right_table: np.ndarray,
    points: np.ndarray,
    width: int,
    height: int,
    lowest: int,
    highest: int,
    expectations: np.ndarray,
    scratch: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """Write each point's shifts: near the expected one, else in the row, else on a slant."""
    level = levels[0]
    for index in range(len(points)):
        expected, rivals = expectations[index], shifts[index]
        u, v = points[index, 0], points[index, 1]
        if not (0 <= u <= width - 1 and 0 <= v <= height - 1):
            continue
        x, y = int(u + 0.5), int(v + 0.5)
        total = squares = 0.0
        for row in range(TAPS):
            start, line = x - _RADIUS, y - _RADIUS + 2 * row
            sample_row(left, level, left_table, start, line, LANES, scratch, _COSTS)
            for column in range(TAPS):
                value = float64(scratch[_COSTS + 2 * column])
                scratch[row * TAPS + column] = value
                total, squares = total + value, squares + value * value
        mean = total / TAPS**2
        norm = math.sqrt(squares - total * mean)
        if not norm > TAPS:
            continue
        for at in range(0, _COSTS, LANES):
            template = (load(scratch, at) - splat(mean)) * first_lanes(TAPS**2 - at)
            store(scratch, at, template * splat(1 / norm))
        known = lowest <= expected < width
        for attempt in range(0 if known else 1, 3 if 2 * y > height else 2):
            first, last = x - highest, x - lowest
            if attempt == 0:
                first = x - math.floor(expected + 0.5) - NEAR
                last = first + 2 * NEAR if first + 2 * NEAR < last else last
            first = first if first > 0 else 0
            places = (last + 1 if last < width else width) - first
            if places < 2:
                continue
            slant = GROUND_SLANT * (attempt == 2)
            _costs(right, level, right_table, (first, y), places, slant, mean, scratch)
            cost = _least_cost(scratch, places)
            if cost < (WORST_COST if attempt else GOOD_COST):
                count = _list_rivals(scratch, places, cost, x - first, rivals)
                if attempt == 0:  # a minimum at the end of the range may lie beyond it
                    if count == 1 and abs(rivals[0] - expected) <= NEAR - 0.6:
                        break
                elif count == 1 or cost < GOOD_COST:  # else a slant may fit better
                    break
                for slot in range(count):
                    rivals[slot] = np.nan


def search_rows(
    pyramids: Pair,
    curves: tuple[Curves, Curves],
    places: np.ndarray,
    limits: Sequence[int],
    expected: np.ndarray,
) -> np.ndarray:
    """How far to the left each place may lie in the second view: n x MOST_RIVALS, padded by NaN.

    A shift is looked for within NEAR of its expected one, unless that is NaN, and failing that
    between the two `limits`. Rivals are listed only if they fit well; poor ones are no match.
    """
    expected, size = np.array(expected, np.float32), curves[0].size
    shifts = np.full((len(places), MOST_RIVALS), np.nan, np.float32)
    scratch = aligned_zeros(_COSTS + (TAPS + 3) * (size[0] + 3 * LANES))
    images = *pair_arrays(pyramids), curves[0].table, curves[1].table
    _search_rows(*images, places, *size, limits[0], limits[1], expected, scratch, shifts)
    return shifts
