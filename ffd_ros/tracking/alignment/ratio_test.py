"""Lowe's ratio test between rival matches of one point, on the cost 1 - ZNCC.

Rivals are compared after an affine alignment. At whole pixels, or without the warp, the winner on a
repeated pattern would be the copy that happens to need the least interpolation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.tracking.alignment.pyramid import Pair
from ffd_ros.tracking.alignment.reference_patches import LARGEST_WINDOW, align_once

#: A match under this cost is good: the place is the point's, or a copy of it.
GOOD_COST = 0.15
#: A match is clearly the best if its cost is under this share of the next one's.
RATIO = 0.5
#: Aliasing and interpolation make copies of a pattern differ about as a shift by this many pixels
#: does. The cost of that shift is added to all costs, so that perfect copies fit equally.
SAMPLING_PIXELS = 0.1


class Ranking(NamedTuple):
    """The result of `rank_rivals`, with a row for each point."""

    places: np.ndarray  # n x k x 2: the rivals to sub-pixel
    costs: np.ndarray  # n x k: 1 for a rival that is missing or does not align
    equal: np.ndarray  # n x k: whether a rival is the best, or the best is not clearly better

    @property
    def best(self) -> np.ndarray:
        """The n x 2 places of least cost."""
        return self.places[np.arange(len(self.places)), self.costs.argmin(axis=1)]

    @property
    def good(self) -> np.ndarray:
        """For each rival, whether it fits well."""
        return self.costs < GOOD_COST

    @property
    def matched(self) -> np.ndarray:
        """For each point, whether any rival fits well."""
        return self.costs.min(axis=1) < GOOD_COST

    @property
    def decided(self) -> np.ndarray:
        """For each point, whether one rival fits well and is clearly the best."""
        return self.matched & (self.equal.sum(axis=1) == 1)


def rank_rivals(pyramids: Pair, starts: np.ndarray, rivals: np.ndarray) -> Ranking:
    """Compare the n x k x 2 rival matches of n points; NaN pads those that have fewer than k.

    Rivals must be within a pixel or so of their minima. The patch is the largest, since what tells
    the copies of a pattern apart is mostly faint and wide, like a stain.
    """
    given = np.isfinite(rivals[..., 0])
    ends, origins = rivals[given], starts.take(given.nonzero()[0], 0)
    zncc, references = align_once(pyramids, origins, ends, LARGEST_WINDOW, 0.0)
    sharpness = references["sharpness"]
    places, costs = rivals.copy(), np.ones(given.shape, np.float32)
    places[given] = ends
    costs[given] = np.where(zncc > 0, 1 - zncc + 0.5 * SAMPLING_PIXELS**2 * sharpness, 1)
    return Ranking(places, costs, (RATIO * costs <= costs.min(axis=1)[:, None]) & (costs < 1))
