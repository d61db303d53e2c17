"""Finding all points again in the next frame, however the camera has moved."""

from __future__ import annotations

import cv2
import numpy as np

from ffd_ros.tracking.flow import follow
from ffd_ros.tracking.neighbours import neighbours_flow
from ffd_ros.tracking.pyramid import Pair
from ffd_ros.tracking.settings import TrackerSettings

SCOUTS = 40
_ALL_LEVELS = 8
_VOTERS = 5
# With fewer scouts found than these shares, the search widens.
GOOD_SHARE, POOR_SHARE = 0.7, 0.35
_OVERVIEW_PIXELS = 2500


def find_again(
    pyramids: Pair, starts: np.ndarray, flows: np.ndarray | None, settings: TrackerSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Where the points are now, and which were found. `flows` are expected; None if unknown."""
    guesses = starts if flows is None else starts + flows
    guesses = guesses + _surprise(pyramids, starts, guesses, flows is None, settings)
    ends, likeness = follow(pyramids, starts, guesses, 1, settings)
    found = likeness > 0
    # What is lost gets another try, from where its neighbours went.
    lost, known = (~found).nonzero()[0], starts.compress(found, 0)
    origins = starts.take(lost, 0)
    guesses = origins + neighbours_flow(origins, known, ends.compress(found, 0) - known)
    ends[lost], likeness[lost] = follow(pyramids, origins, guesses, 1, settings)
    return ends, likeness > 0


def _surprise(
    pyramids: Pair, starts: np.ndarray, guesses: np.ndarray, blind: bool, settings: TrackerSettings
) -> np.ndarray:
    """By how much each guess is off, judging by a few scouts, which can afford a wide search."""
    some = slice(None, None, len(starts) // SCOUTS + 1)
    scouts, expected = starts[some], guesses[some]
    ends, likeness = follow(pyramids, scouts, expected, 1, settings)

    def search_from(places: np.ndarray) -> None:
        others, alike = follow(pyramids, scouts, places, _ALL_LEVELS, settings)
        better = alike > likeness
        ends[better], likeness[better] = others[better], alike[better]

    if blind or np.count_nonzero(likeness) < GOOD_SHARE * len(scouts):
        search_from(scouts)
    if not blind and np.count_nonzero(likeness) < GOOD_SHARE * len(scouts):
        search_from(expected)
    if np.count_nonzero(likeness) < POOR_SHARE * len(scouts):
        search_from(scouts + _overall_shift(pyramids))
    found = likeness > 0
    # The neighbours outvote a wrong match, which the backward check would often let pass.
    return neighbours_flow(starts, scouts[found], (ends - expected)[found], _VOTERS)


def _overall_shift(pyramids: Pair) -> np.ndarray:
    """The shift of the whole picture, up to half its size, by phase correlation."""
    number = next(
        (n for n in range(len(pyramids[0])) if pyramids[0][n].size <= 2 * _OVERVIEW_PIXELS), None
    )
    if number is None or min(pyramids[0][number].shape) < 2:
        return np.zeros(2, np.float32)
    first, second = (pyramid[number].astype(np.float32) for pyramid in pyramids)
    taper = np.sqrt(cv2.createHanningWindow(first.shape[::-1], cv2.CV_32F))
    shift, _ = cv2.phaseCorrelate((first - first.mean()) * taper, (second - second.mean()) * taper)
    return np.array(shift, np.float32) * (1 << number)
