"""Finding all points again in the next frame, however the camera has moved.

A coarse search follows a small sample of the points, as widely as it must. Their flows correct the
guesses of all points, which then need only the finest levels.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.tracking.alignment.lucas_kanade import lucas_kanade
from ffd_ros.tracking.alignment.pyramid import MOST_LEVELS, Pair
from ffd_ros.tracking.alignment.ratio_test import rank_rivals
from ffd_ros.tracking.search.neighbours import neighbours_flow
from ffd_ros.tracking.settings import TrackerSettings

#: From this close, Lucas-Kanade converges on level 0 alone.
CLOSE_PIXELS = 3.0
_SAMPLE_SIZE, _NEIGHBOURS = 32, 5
# The coarse search widens while it finds less than these shares of its sample.
_GOOD_SHARE, _POOR_SHARE = 0.7, 0.5
# If this share of the sample is close to its corrected guess, level 0 alone is searched.
_CLOSE_SHARE = 0.9
_RETRIES, _RETRY_LEVEL, _RETRY_GAIN = 3, 2, 0.25
_OVERVIEW_PIXELS, _AFTER_OVERVIEW = 5000, 3  # the level that is compared whole; that to go on from


class TrackMatches(NamedTuple):
    """Where points are in the new image, and their ZNCC, which is 0 for those that are lost."""

    ends: np.ndarray
    zncc: np.ndarray


def sample_of(points: np.ndarray) -> np.ndarray:
    """The rows that the coarse search follows."""
    return points[:: len(points) // _SAMPLE_SIZE + 1].copy()


def coarse_search(
    pyramids: Pair, starts: np.ndarray, predictions: Sequence[np.ndarray], settings: TrackerSettings
) -> TrackMatches:
    """Find the sample of these points, searching ever more widely.

    `predictions` are flows of all points, the most credible first. There may be none.
    """
    sample = sample_of(starts)
    guesses = [sample + sample_of(flows) for flows in predictions]
    tries = [(places, 1) for places in guesses or [sample]]
    ends, zncc = _from_each(pyramids, sample, tries, settings)

    def search_from(places: np.ndarray, coarsest: int = MOST_LEVELS) -> None:
        others, other_zncc = lucas_kanade(pyramids, sample, places, coarsest, settings)
        better = other_zncc > zncc
        ends[better], zncc[better] = others[better], other_zncc[better]

    for places in (sample, *reversed(guesses)):
        if not guesses or np.count_nonzero(zncc) < _GOOD_SHARE * len(sample):
            search_from(places)
    if np.count_nonzero(zncc) < _POOR_SHARE * len(sample):
        search_from(sample + _overall_shift(pyramids), _AFTER_OVERVIEW)
    return TrackMatches(ends, zncc)


def fine_search(
    pyramids: Pair,
    starts: np.ndarray,
    predictions: Sequence[np.ndarray],
    coarse: TrackMatches,
    settings: TrackerSettings,
) -> TrackMatches:
    """Find all points, from their predictions as the coarse search corrects them."""
    guesses = [starts + flows for flows in predictions] or [starts]
    tries = [_corrected(starts, places, coarse) for places in guesses]
    ends, zncc = _from_each(pyramids, starts, tries, settings)

    # What is lost gets another try from where its neighbours went, and more while that pays.
    for _ in range(_RETRIES):
        found = zncc > 0
        lost, known = (~found).nonzero()[0], starts.compress(found, 0)
        origins = starts.take(lost, 0)
        places = origins + neighbours_flow(origins, known, ends.compress(found, 0) - known)
        ends[lost], zncc[lost] = lucas_kanade(pyramids, origins, places, _RETRY_LEVEL, settings)
        if np.count_nonzero(zncc) <= (1 + _RETRY_GAIN) * len(known):
            break
    return TrackMatches(ends, zncc)


def _corrected(
    starts: np.ndarray, guesses: np.ndarray, coarse: TrackMatches
) -> tuple[np.ndarray, int]:
    """The guesses plus the sample's residuals nearby, and the level to search them from."""
    found = coarse.zncc > 0
    # The neighbours' median rejects a wrong match, which the backward check would often let pass.
    residuals = (coarse.ends - sample_of(guesses)).compress(found, 0)
    known = sample_of(starts).compress(found, 0)
    corrections = neighbours_flow(starts, known, residuals, _NEIGHBOURS)
    errors = np.abs(residuals - sample_of(corrections).compress(found, 0))
    close = np.count_nonzero(errors <= CLOSE_PIXELS) > _CLOSE_SHARE * errors.size
    return guesses + corrections, 0 if close and len(known) > _GOOD_SHARE * len(found) else 1


def _from_each(
    pyramids: Pair,
    starts: np.ndarray,
    tries: Sequence[tuple[np.ndarray, int]],
    settings: TrackerSettings,
) -> TrackMatches:
    """Lucas-Kanade from each set of guesses, and the level that comes with it.

    A later set is tried where it points elsewhere. Its match is taken if there is none yet, or if
    it is clearly better.
    """
    ends, zncc = lucas_kanade(pyramids, starts, *tries[0], settings)
    for guesses, coarsest in tries[1:]:
        rows = (_apart(guesses, ends) | (zncc == 0)).nonzero()[0]
        origins, firsts = starts.take(rows, 0), ends.take(rows, 0)
        others, other_zncc = lucas_kanade(pyramids, origins, guesses[rows], coarsest, settings)
        found, lost = other_zncc > 0, zncc[rows] == 0
        taken, rivals = found & lost, found & ~lost & _apart(others, firsts)
        if np.count_nonzero(rivals):
            both = np.stack([firsts[rivals], others[rivals]], axis=1)
            equal = rank_rivals(pyramids, origins[rivals], both).equal
            taken[rivals] = equal[:, 1] & ~equal[:, 0]
        ends[rows[taken]], zncc[rows[taken]] = others[taken], other_zncc[taken]
    return TrackMatches(ends, zncc)


def _apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.hypot(*(first - second).T) > CLOSE_PIXELS


def _overall_shift(pyramids: Pair) -> np.ndarray:
    """The shift of the whole picture, up to half its size, at which its detail correlates best."""
    for number in range(len(pyramids[0])):
        if pyramids[0][number].size <= _OVERVIEW_PIXELS:
            first, second = (_detail(pyramid[number]) for pyramid in pyramids)
            y, x = first.shape[0] // 2, first.shape[1] // 2
            padded = cv2.copyMakeBorder(second, y, y, x, x, cv2.BORDER_CONSTANT)
            best = cv2.minMaxLoc(cv2.matchTemplate(padded, first, cv2.TM_CCORR))[3]
            return np.subtract(best, (x, y), dtype=np.float32) * (1 << number)
    return np.zeros(2, np.float32)


def _detail(level: np.ndarray) -> np.ndarray:
    """A level less its local mean, compressed so that one lamp or window does not decide."""
    values = level.astype(np.float32)
    values -= cv2.blur(values, (7, 7))
    return np.copysign(np.sqrt(np.abs(values)), values)
