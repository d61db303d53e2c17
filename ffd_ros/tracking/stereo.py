"""Finding the left image's tracks in the right image."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numba import intp, types

from ffd_ros.kernels.jit import kernel
from ffd_ros.tracking.flow import detail, equalise, follow
from ffd_ros.tracking.settings import TrackerSettings
from ffd_ros.tracking.tracker import Tracker

_RADIUS = 5
_WIDEST_DISPARITY = 0.25  # of the image's width
_UNIQUENESS = 0.9  # the best cost over the best one elsewhere
_ROW_TOLERANCE = 1.5
_SWAP_SAMPLE = 60

_IMAGE = types.uint8[:, ::1]


@kernel(_IMAGE, _IMAGE, types.float32[:, ::1], types.int64, types.uint16[::1], types.float32[::1])
def _search_rows(
    left: np.ndarray,
    right: np.ndarray,
    pixels: np.ndarray,
    least: int,
    costs: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """For each pixel, the shift from `least` on with the smallest sum of absolute differences.

    It stays NaN if another fits nearly as well: Lucas-Kanade would take any brick in a row.
    """
    height, width = left.shape
    for index in range(len(pixels)):
        x, y = round(pixels[index, 0]), round(pixels[index, 1])
        first = max(x - least - len(costs) + 1, _RADIUS)
        count = min(x - least, width - 1 - _RADIUS) - first + 1
        if count < 1 or min(x, y, width - 1 - x, height - 1 - y) < _RADIUS:
            continue
        for at in range(count):
            costs[at] = 0
        for row in range(y - _RADIUS, y + _RADIUS + 1):
            for offset in range(-_RADIUS, _RADIUS + 1):
                value, others = np.int16(left[row, x + offset]), right[row, first + offset :]
                for at in range(count):
                    costs[at] += np.uint16(abs(np.int16(np.int16(others[at]) - value)))
        best, rival = 0, 65535
        for at in range(count):
            best = at if costs[at] < costs[best] else best
        for at in range(count):
            rival = min(rival, intp(costs[at])) if abs(at - best) > 2 else rival
        if costs[best] < _UNIQUENESS * rival:
            shifts[index] = x - first - best


def _shifts(details: Any, pixels: np.ndarray, shift_at_infinity: float) -> np.ndarray:
    shifts = np.full(len(pixels), np.nan, np.float32)
    costs = np.empty(int(_WIDEST_DISPARITY * details[0].shape[1]) + 2, np.uint16)
    _search_rows(details[0], details[1], pixels, round(shift_at_infinity) - 1, costs, shifts)
    return shifts


def _looks_swapped(
    details: tuple[np.ndarray, np.ndarray], pixels: np.ndarray, shift_at_infinity: float
) -> bool:
    """Whether far more points match on the wrong side.

    In a swapped pair, rows of windows or bricks can match well enough to agree on a false motion.
    """
    sample = np.ascontiguousarray(pixels[:: len(pixels) // _SWAP_SAMPLE + 1])
    mirrored = np.abs(sample - np.array([details[0].shape[1] - 1, 0], np.float32))
    wrong = _shifts([cv2.flip(image, 1) for image in details], mirrored, -shift_at_infinity)
    right = _shifts(details, sample, shift_at_infinity)
    return bool(np.isfinite(wrong).sum() > 1.25 * np.isfinite(right).sum() + 3)


def _match_right(
    details: tuple[np.ndarray, np.ndarray],
    pixels: np.ndarray,
    shift_at_infinity: float,
    settings: TrackerSettings,
) -> np.ndarray:
    """The n x 2 right pixels of left ones, NaN where there is none. Images are `flow.detail`s."""
    shifts = _shifts(details, pixels, shift_at_infinity)
    chosen = np.flatnonzero(np.isfinite(shifts))
    guesses = pixels[chosen] - np.outer(shifts[chosen], [1, 0])
    ends, found = follow(details, pixels[chosen], guesses, 0, settings)
    found &= (np.abs(ends - guesses) <= _ROW_TOLERANCE).all(axis=1)
    matches = np.full_like(pixels, np.nan)
    matches[chosen[found]] = ends[found]
    return matches


class StereoMatcher:
    """Finds left pixels along their rows in a right image, with a tracker's settings."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker

    def load(self, right: np.ndarray, left: np.ndarray | None = None) -> None:
        """Take a rectified pair in 8-bit grey. The left one is by default the tracker's last."""
        settings = self._tracker.settings
        self._details = (
            self._tracker.detail if left is None else detail(equalise(left, settings)),
            detail(equalise(right, settings)),
        )

    def match(self, pixels: np.ndarray, shift_at_infinity: float) -> np.ndarray:
        """The n x 2 right pixels of n x 2 float32 left ones, NaN where there is none."""
        return _match_right(self._details, pixels, shift_at_infinity, self._tracker.settings)

    def looks_swapped(self, pixels: np.ndarray, shift_at_infinity: float) -> bool:
        """Whether far more points match on the wrong side."""
        return _looks_swapped(self._details, pixels, shift_at_infinity)
