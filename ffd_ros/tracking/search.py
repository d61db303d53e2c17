"""Finding all points again in the next frame, however the camera has moved."""

from __future__ import annotations

import cv2
import numpy as np

from ffd_ros.tracking.flow import follow
from ffd_ros.tracking.neighbours import neighbours_flow
from ffd_ros.tracking.pyramid import MOST_LEVELS, Pair
from ffd_ros.tracking.settings import TrackerSettings

_SCOUTS, _VOTERS = 32, 5
# With fewer scouts found than these shares, their search widens.
_GOOD_SHARE, _POOR_SHARE = 0.7, 0.5
# If this share of them is this close to its corrected guess, the others need level 0 alone.
_CLOSE_SHARE, _CLOSE_PIXELS = 0.9, 3.0
_RETRIES, _RETRY_LEVEL, _PAYING_SHARE = 3, 2, 0.25
_OVERVIEW_PIXELS, _AFTER_OVERVIEW = 5000, 3  # the level that is compared whole; that to go on from


def find_again(
    pyramids: Pair, starts: np.ndarray, flows: np.ndarray | None, settings: TrackerSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Where the points are now, and `follow`'s likeness. `flows` are expected, if known."""
    guesses = starts if flows is None else starts + flows
    some = slice(None, None, len(starts) // _SCOUTS + 1)
    scouts, expected = starts[some].copy(), guesses[some].copy()
    arrived, found = _scout(pyramids, scouts, expected, flows is None, settings)
    # The neighbours outvote a wrong match, which the backward check would often let pass.
    misses = (arrived - expected).compress(found, 0)
    surprise = neighbours_flow(starts, scouts.compress(found, 0), misses, _VOTERS)
    close = np.count_nonzero(np.abs(misses - surprise[some].compress(found, 0)) <= _CLOSE_PIXELS)
    sure = len(misses) > _GOOD_SHARE * len(scouts) and close > _CLOSE_SHARE * misses.size
    ends, likeness = follow(pyramids, starts, guesses + surprise, 0 if sure else 1, settings)

    # What is lost gets another try from where its neighbours went, and more while that pays.
    for _ in range(_RETRIES):
        found = likeness > 0
        lost, known = (~found).nonzero()[0], starts.compress(found, 0)
        origins = starts.take(lost, 0)
        places = origins + neighbours_flow(origins, known, ends.compress(found, 0) - known)
        ends[lost], likeness[lost] = follow(pyramids, origins, places, _RETRY_LEVEL, settings)
        if np.count_nonzero(likeness) <= (1 + _PAYING_SHARE) * len(known):
            break
    return ends, likeness


def _scout(
    pyramids: Pair, scouts: np.ndarray, expected: np.ndarray, blind: bool, settings: TrackerSettings
) -> tuple[np.ndarray, np.ndarray]:
    """`find_again` for a few points, which can afford to search ever more widely."""
    ends, likeness = follow(pyramids, scouts, expected, 1, settings)

    def search_from(places: np.ndarray, coarsest: int = MOST_LEVELS) -> None:
        others, alike = follow(pyramids, scouts, places, coarsest, settings)
        better = alike > likeness
        ends[better], likeness[better] = others[better], alike[better]

    if blind or np.count_nonzero(likeness) < _GOOD_SHARE * len(scouts):
        search_from(scouts)
    if not blind and np.count_nonzero(likeness) < _GOOD_SHARE * len(scouts):
        search_from(expected)
    if np.count_nonzero(likeness) < _POOR_SHARE * len(scouts):
        search_from(scouts + _overall_shift(pyramids), _AFTER_OVERVIEW)
    return ends, likeness > 0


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
