"""Finding the left image's tracks in the right image."""

from __future__ import annotations

import math

import numpy as np
from numba import float64, types

from ffd_ros.kernels.jit import compile_kernels, kernel
from ffd_ros.kernels.sampling import first_lanes, least, load_words, tag, tagged
from ffd_ros.kernels.simd import (
    LANES,
    MEMORY,
    lane,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    square_root,
    store,
)
from ffd_ros.tracking.anchors import Anchors
from ffd_ros.tracking.flow import follow
from ffd_ros.tracking.pyramid import PAIR, Pair, Pyramid, equalise, pair_arrays
from ffd_ros.tracking.templates import POINTS, aligned_floats
from ffd_ros.tracking.tracker import Tracker

#: The search compares every second pixel of a square, TAPS by TAPS of them.
TAPS = 7
UNIQUENESS = 0.7  # the best cost over the best one elsewhere
WORST_COST = 0.4
_WIDEST_DISPARITY = 0.25  # of the image's width
_EXPECTED_WITHIN = 6  # pixels
_ROW_TOLERANCE = 1.5
_SWAP_SAMPLE = 60
#: Pixels of disparity a row, for a second look: ground, seen from three baselines above it.
GROUND_SLANT = 0.33
_RADIUS = TAPS - 1


@kernel(*PAIR, POINTS, types.int64[::1], types.int64, types.float64, MEMORY, MEMORY)
def _search_rows(
    left: np.ndarray,
    levels: np.ndarray,
    right: np.ndarray,
    pixels: np.ndarray,
    lowest: np.ndarray,
    count: int,
    slant: float,
    scratch: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """For each pixel, the best of `count` shifts from its `lowest` on, by 1 - correlation.

    It stays NaN if another fits nearly as well: Lucas-Kanade would take any brick in a row. The
    lanes are 16 shifts. Scratch holds the template, the costs, and the rows of the right image
    followed by their sums and sums of squares.
    """
    level, costs = levels[0], 4 * LANES
    pitch = (count + 3 * LANES) & -LANES
    strip = costs + pitch
    for index in range(len(pixels)):
        if not (
            0 <= pixels[index, 0] <= level.width - 1 and 0 <= pixels[index, 1] <= level.height - 1
        ):
            continue
        x, y = int(pixels[index, 0] + 0.5), int(pixels[index, 1] + 0.5)
        first, stop = x - lowest[index] - count + 1, x - lowest[index] + 1
        first = first if first > 0 else 0
        places = (stop if stop < level.width else level.width) - first
        corner = level.origin + (y - _RADIUS) * level.pitch - _RADIUS
        total = squares = 0.0
        for row in range(TAPS):
            for column in range(TAPS):
                value = float64(left[corner + 2 * row * level.pitch + x + 2 * column])
                scratch[row * TAPS + column] = value
                total, squares = total + value, squares + value * value
        mean = total / (TAPS * TAPS)
        norm = math.sqrt(squares - total * mean)
        if places < 1 or not norm > 1:
            continue
        for at in range(0, costs, LANES):
            store(scratch, at, (load(scratch, at) - splat(mean)) * splat(1 / norm))
        for at in range(0, places + 2 * _RADIUS, LANES):
            s_1 = s_2 = splat(0)
            for row in range(TAPS):
                lean = math.floor(slant * (2 * row - _RADIUS) + 0.5)
                values = load_words(
                    right, corner + 2 * row * level.pitch + first + at - lean
                ) - splat(mean)
                store(scratch, strip + row * pitch + at, values)
                s_1, s_2 = s_1 + values, multiply_add(values, values, s_2)
            store(scratch, strip + TAPS * pitch + at, s_1)
            store(scratch, strip + (TAPS + 1) * pitch + at, s_2)
        best = splat(9)
        for at in range(0, places, LANES):
            product = s_1 = s_2 = splat(0)
            for column in range(TAPS):
                source, part = strip + at + 2 * column, splat(0)
                for row in range(TAPS):
                    weight = splat(scratch[row * TAPS + column])
                    part = multiply_add(load(scratch, source + row * pitch), weight, part)
                product, s_1 = product + part, s_1 + load(scratch, source + TAPS * pitch)
                s_2 = s_2 + load(scratch, source + (TAPS + 1) * pitch)
            spread = square_root(
                maximum(s_2 - s_1 * s_1 * splat(1 / (TAPS * TAPS)), splat(TAPS * TAPS))
            )
            cost = splat(1.005) - product / spread * first_lanes(places - at)
            store(scratch, costs + at, cost)
            best = minimum(tagged(cost, (at >> 4) * LANES & 1023), best)
        best = least(best)
        place = tag(best)
        while place + 1024 < places and scratch[costs + place] > 1.001 * lane(best, 0):
            place += 1024
        # Rivals lie beyond the valley about the best.
        for direction in range(-1, 2, 2):
            at, height = place + direction, lane(best, 0) * 0.999
            while 0 <= at < places and scratch[costs + at] >= height:
                height, scratch[costs + at] = scratch[costs + at], 9
                at += direction
        scratch[costs + place], rival = 9, splat(9)
        for at in range(costs, costs + places, LANES):
            rival = minimum(load(scratch, at), rival)
        if lane(best, 0) < WORST_COST and lane(best, 0) < UNIQUENESS * lane(least(rival), 0):
            shifts[index] = x - first - place


def search_rows(
    pyramids: Pair, pixels: np.ndarray, lowest: np.ndarray, count: int, slant: float = 0.0
) -> np.ndarray:
    """How far to the left each pixel lies in the second image; NaN if unclear.

    Shifts run from each pixel's `lowest` on, and grow by `slant`, at most 1, with each row.
    """
    shifts = np.full(len(pixels), np.nan, np.float32)
    scratch = aligned_floats(4 * LANES + (TAPS + 3) * (count + 3 * LANES))
    _search_rows(*pair_arrays(pyramids), pixels, lowest, count, slant, scratch, shifts)
    return shifts


class StereoMatcher:
    """Finds left pixels along their rows in a right image, with a tracker's settings."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._own_left, self._right = Pyramid(most_levels=1), Pyramid(most_levels=1)
        self._pyramids: Pair = self._own_left, self._right
        self._anchors = Anchors()
        compile_kernels(__name__)

    def load(self, right: np.ndarray, left: np.ndarray | None = None) -> None:
        """Take a rectified pair in 8-bit grey. The left one is by default the tracker's last."""
        settings = self._tracker.settings
        self._right.load(equalise(right, settings))
        if left is not None:
            self._own_left.load(equalise(left, settings))
        self._pyramids = self._tracker.pyramid if left is None else self._own_left, self._right

    def match(
        self, pixels: np.ndarray, shift_at_infinity: float, expected: np.ndarray | None = None
    ) -> np.ndarray:
        """The n x 2 right pixels of n x 2 left ones, NaN where there is none.

        `expected` are disparities, left u - right u - shift_at_infinity, and NaN where unknown.
        A pixel is looked for near its expected one first, and failing that along its whole row.
        """
        pixels = np.array(pixels, np.float32).reshape(-1, 2)
        matches = np.full_like(pixels, np.nan)
        lowest, count = self._range(len(pixels), shift_at_infinity)
        if expected is not None:
            chosen = (np.abs(expected) < self._right.shape[1]).nonzero()[0]
            near = np.rint(expected[chosen] + (shift_at_infinity - _EXPECTED_WITHIN)).astype(
                np.int64
            )
            near = np.maximum(near, lowest[chosen])
            matches[chosen] = self._find(pixels.take(chosen, 0), near, 2 * _EXPECTED_WITHIN + 1)
        for slant in (0.0, GROUND_SLANT):
            chosen = np.isnan(matches[:, 0]).nonzero()[0]
            matches[chosen] = self._find(pixels.take(chosen, 0), lowest[chosen], count, slant)
        return matches

    def looks_swapped(self, pixels: np.ndarray, shift_at_infinity: float) -> bool:
        """Whether far more points match on the wrong side.

        In a swapped pair, rows of windows or bricks can match well enough to give a false motion.
        """
        sample = np.array(pixels[:: len(pixels) // _SWAP_SAMPLE + 1], np.float32)
        lowest, count = self._range(len(sample), shift_at_infinity)
        right, wrong = (
            np.isfinite(self._find(sample, start, count)[:, 0]).sum()
            for start in (lowest, lowest + 3 - count)
        )
        return bool(wrong > 1.25 * right + 3)

    def _range(self, pixels: int, shift_at_infinity: float) -> tuple[np.ndarray, int]:
        """Each pixel's lowest shift, and the number of shifts, to search the whole row."""
        lowest = np.full(pixels, round(shift_at_infinity) - 1, np.int64)
        return lowest, int(_WIDEST_DISPARITY * self._right.shape[1]) + 2

    def _find(
        self, pixels: np.ndarray, lowest: np.ndarray, count: int, slant: float = 0.0
    ) -> np.ndarray:
        """Search the rows, follow there and back, and let an affine warp take up the slant."""
        settings, matches = self._tracker.settings, np.full_like(pixels, np.nan)
        shifts = search_rows(self._pyramids, pixels, lowest, count, slant)
        chosen = np.isfinite(shifts).nonzero()[0]
        starts = pixels.take(chosen, 0)
        guesses = starts.copy()
        guesses[:, 0] -= shifts[chosen]
        ends, likeness = follow(self._pyramids, starts, guesses, 0, settings)
        found = likeness > 0
        chosen, starts, guesses, ends = (
            each.compress(found, 0) for each in (chosen, starts, guesses, ends)
        )
        found = self._anchors.refine(self._pyramids, starts, ends, settings.window) > 0
        off = np.abs(ends - guesses)
        found &= np.maximum(off[:, 0], off[:, 1]) <= _ROW_TOLERANCE
        matches[chosen[found]] = ends.compress(found, 0)
        return matches
