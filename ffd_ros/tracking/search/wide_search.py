"""Finding all places that fit a point in a wide area of the new image, not just the nearest."""

from __future__ import annotations

import math

import numpy as np

from ffd_ros.tracking.alignment.lucas_kanade import lucas_kanade
from ffd_ros.tracking.alignment.pyramid import Pair
from ffd_ros.tracking.search.coarse_to_fine import CLOSE_PIXELS
from ffd_ros.tracking.search.correlation import RADIUS, find_peaks
from ffd_ros.tracking.settings import TrackerSettings

_REACH = 1 / 3  # of the image's shorter side
_PERIODS = 1.5  # to either side, so that the nearest copies are seen


def find_rivals(
    pyramids: Pair,
    starts: np.ndarray,
    guesses: np.ndarray,
    settings: TrackerSettings,
    period: float | None = None,
) -> np.ndarray:
    """The distinct matches of n points about their guesses, as n x k x 2, padded by NaN.

    Each level is searched over the same number of its own pixels. Fine levels thus see a small
    period nearby, and coarse ones see far. With a period in pixels, only its level is searched.
    """
    guesses = np.clip(guesses, 0, np.array(pyramids[0].shape[::-1], np.float32) - 1)
    places = [guesses[:, None]]
    finest, coarsest = 0, _level_to_see(_REACH * min(pyramids[0].shape), pyramids)
    if period is not None:
        finest = coarsest = min(_level_to_see(_PERIODS * period, pyramids), coarsest)
    for number in range(finest, coarsest + 1):
        first, second, unit = pyramids[0][number], pyramids[1][number], 1 << number
        shifts = find_peaks(first, second, starts / unit, guesses / unit)
        places.append(guesses[:, None] + unit * shifts)
    rivals = np.concatenate(places, axis=1)
    given = np.isfinite(rivals[..., 0])
    ends, zncc = lucas_kanade(pyramids, starts[given.nonzero()[0]], rivals[given], 0, settings)
    ends[zncc == 0] = np.nan
    rivals[given] = ends
    x, y = rivals[..., 0], rivals[..., 1]
    same = (x[:, None] - x[..., None]) ** 2 + (y[:, None] - y[..., None]) ** 2 <= CLOSE_PIXELS**2
    rivals[np.tril(same, -1).any(axis=2)] = np.nan
    return rivals


def _level_to_see(pixels: float, pyramids: Pair) -> int:
    """The finest level whose search reaches so far, or else the coarsest."""
    return min(math.ceil(math.log2(max(pixels / RADIUS, 1))), len(pyramids[0]) - 1)
