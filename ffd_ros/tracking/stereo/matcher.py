"""Finding points of the left image in the right image."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.tracking.alignment.lucas_kanade import lucas_kanade
from ffd_ros.tracking.alignment.pyramid import Pair, Pyramid, equalise
from ffd_ros.tracking.alignment.ratio_test import rank_rivals
from ffd_ros.tracking.alignment.reference_patches import align_once
from ffd_ros.tracking.settings import TrackerSettings
from ffd_ros.tracking.stereo.curves import Curves
from ffd_ros.tracking.stereo.row_search import MOST_RIVALS, NEAR, search_rows

_WIDEST_DISPARITY = 0.25  # of the image's width
_TOLERANCE_PIXELS = 1.5  # between a match and the whole pixel that the row search gave
_LEAST_ZNCC = 0.85
_SURE_ZNCC = 0.95  # at an expected place, to spare the search
# An edge fits at any place along it. So a sure match must also leave less unexplained than a
# shift by so many square pixels would. Where noise is all the texture, that is about 3. It scatters
# in a window with a side under _SURE_WINDOW, which is therefore held to less.
_SURE_MISFIT, _SURE_WINDOW = 2.0, 15
_SWAP_SAMPLE = 60


class StereoMatches(NamedTuple):
    """Where n left points are in the right image."""

    pixels: np.ndarray  # n x 2, NaN where there is no match
    #: For each point, whether it was refused because several places fit it well, and equally.
    ambiguous: np.ndarray


class StereoMatcher:
    """Finds points of a left view along their rows in a right one. `curves.py` explains views."""

    def __init__(self) -> None:
        self._own_left, self._right = Pyramid(most_levels=1), Pyramid(most_levels=1)
        self._pyramids: Pair = self._own_left, self._right
        self._curves, self._settings = (Curves((0, 0)), Curves((0, 0))), TrackerSettings()
        compile_kernels("ffd_ros.tracking.alignment", "ffd_ros.tracking.stereo")

    def load(
        self,
        left: Pyramid | np.ndarray,
        right: np.ndarray,
        settings: TrackerSettings,
        curves: tuple[Curves, Curves] | None = None,
    ) -> None:
        """Take a pair of one size in 8-bit grey: a rectified one, or a raw one with its curves.

        A tracker's `pyramid` may stand for the left image. It serves until that tracker's next
        frame.
        """
        self._right.load(equalise(right, settings))
        if not isinstance(left, Pyramid):
            self._own_left.load(equalise(left, settings))
            left = self._own_left
        self._pyramids, self._settings = (left, self._right), settings
        self._curves = curves or (straight := Curves(right.shape[::-1]), straight)

    def match(
        self,
        places: np.ndarray,
        shift_at_infinity: float,
        expected: np.ndarray | None = None,
        pixels: np.ndarray | None = None,
    ) -> StereoMatches:
        """Match n x 2 places of the left view. With curves, give their `pixels` in the image too.

        `expected` are disparities, left u - right u - shift_at_infinity, and NaN where unknown.
        A point that fits well at its expected one, and would not beside it, needs no search. Any
        other is looked for near there first, and failing that along its whole row.
        """
        places = np.array(places, np.float32).reshape(-1, 2)
        limits = self._shifts(shift_at_infinity, 1)
        shifts = np.full(len(places), np.nan) if expected is None else expected + shift_at_infinity
        if np.shape(shifts) != (len(places),):
            raise ValueError(
                f"{len(places)} pixels need as many expected shifts, not {shifts.shape}"
            )
        starts = places if pixels is None else pixels.astype(np.float32)
        window = self._settings.window
        found = self._curves[1].pixels(
            _shifted(places, np.where(shifts >= limits[0], shifts, np.nan))
        )
        zncc, references = align_once(self._pyramids, starts, found, window, _SURE_ZNCC)
        misfit = _SURE_MISFIT * min(window / _SURE_WINDOW, 1) ** 2
        sure = (zncc > 0) & (1 - zncc * zncc < misfit * references["least_sharpness"])
        rest, ambiguous = (~sure).nonzero()[0], np.zeros(len(places), bool)
        found[rest], ambiguous[rest] = self._find(
            places.take(rest, 0), starts.take(rest, 0), limits, shifts[rest], shifts[sure]
        )
        return StereoMatches(found, ambiguous)

    def looks_swapped(self, places: np.ndarray, shift_at_infinity: float) -> bool:
        """Whether far more points match on the wrong side.

        In a swapped pair, rows of windows or bricks can match well enough to give a false motion.
        """
        sample = np.array(places[:: len(places) // _SWAP_SAMPLE + 1], np.float32).reshape(-1, 2)
        starts, unknown = self._curves[0].pixels(sample), np.full(len(sample), np.nan)
        both = (
            self._find(sample, starts, self._shifts(shift_at_infinity, s), unknown, unknown)
            for s in (1, -1)
        )
        right, wrong = (np.isfinite(matches.pixels[:, 0]).sum() for matches in both)
        return bool(wrong > 1.25 * right + 3)

    def _shifts(self, shift_at_infinity: float, side: int) -> list[int]:
        """The lowest and highest shift of a camera to the right, if `side` is 1, or to the left."""
        if not abs(shift_at_infinity) < 1e9:
            raise ValueError(f"the shift at infinity must be finite, not {shift_at_infinity}")
        disparities = -1, int(_WIDEST_DISPARITY * self._curves[1].size[0])
        return sorted(round(shift_at_infinity) + side * disparity for disparity in disparities)

    def _find(
        self,
        places: np.ndarray,
        starts: np.ndarray,
        limits: list[int],
        expected: np.ndarray,
        known: np.ndarray,
    ) -> StereoMatches:
        """Search the rows, choose among rivals, and refine. Other points have `known` shifts."""
        pyramids, curves = self._pyramids, self._curves
        rivals = search_rows(pyramids, curves, places, limits, expected)
        shifts, ambiguous = _choose(pyramids, curves, places, rivals)
        guesses = _shifted(places, shifts)

        # A point whose true match is beyond the right image's edge would settle for a copy of it.
        # The left-right check finds that copy's own match.
        at_risk = _may_be_outside(places[:, 0], np.append(rivals, known), curves[1].size[0])
        at_risk &= ~(np.abs(shifts - expected) <= NEAR)
        if len(rows := (at_risk & np.isfinite(shifts)).nonzero()[0]):
            backward = pyramids[::-1], curves[::-1], guesses[rows]
            rivals = search_rows(*backward, (-limits[1], -limits[0]), np.full(len(rows), np.nan))
            back, ambiguous[rows] = _choose(*backward, rivals)
            guesses[rows[ambiguous[rows] | (np.abs(back + shifts[rows]) > NEAR)]] = np.nan
        return StereoMatches(self._refine(starts, curves[1].pixels(guesses)), ambiguous)

    def _refine(self, pixels: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """Lucas-Kanade there and back, and an affine warp that takes up the surface's slant."""
        ends, zncc = lucas_kanade(self._pyramids, pixels, guesses, 0, self._settings)
        ends[zncc == 0] = np.nan
        zncc, _ = align_once(self._pyramids, pixels, ends, self._settings.window, _LEAST_ZNCC)
        off = np.abs(ends - guesses)
        ends[(zncc == 0) | (np.maximum(off[:, 0], off[:, 1]) > _TOLERANCE_PIXELS)] = np.nan
        return ends


def _shifted(places: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    moved = places.copy()
    moved[:, 0] -= shifts
    return moved


def _choose(
    pyramids: Pair, curves: tuple[Curves, Curves], places: np.ndarray, rivals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each point's rival shifts the one that is clearly best, or NaN; and which points tie."""
    shifts, ambiguous = rivals[:, 0].copy(), np.zeros(len(places), bool)
    if len(rows := np.isfinite(rivals[:, 1]).nonzero()[0]):
        starts, rivals = places[rows], rivals[rows]
        ends = curves[1].pixels(_shifted(starts.repeat(MOST_RIVALS, 0), rivals.ravel()))
        ranking = rank_rivals(pyramids, curves[0].pixels(starts), ends.reshape(len(rows), -1, 2))
        decided = ranking.decided & np.isnan(rivals[:, -1])  # a full list may lack the true one
        best = rivals[np.arange(len(rows)), ranking.costs.argmin(axis=1)]
        shifts[rows], ambiguous[rows] = np.where(decided, best, np.nan), ranking.matched & ~decided
    return shifts, ambiguous


def _may_be_outside(columns: np.ndarray, shifts: np.ndarray, width: int) -> np.ndarray:
    """Which columns leave the image under the lowest or highest decile of all shifts that fit."""
    shifts = np.sort(shifts[np.isfinite(shifts)])
    low, high = shifts[[len(shifts) // 10, 9 * len(shifts) // 10]] if len(shifts) else (0, 0)
    return (columns < high + NEAR) | (columns > width + low - NEAR)
