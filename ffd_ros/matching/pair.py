"""The steps that match two views."""

from __future__ import annotations

import numpy as np

from ffd_ros.matching.correspondences import NONE, joined, select, swapped
from ffd_ros.matching.epipolar import is_rigid
from ffd_ros.matching.growth import SAME_POINT, grow
from ffd_ros.matching.neighbours import nearest_points
from ffd_ros.matching.regions import regions_of
from ffd_ros.matching.seeds import find_seeds
from ffd_ros.matching.views import View

#: Fewer matches may agree by chance: in one region, and in all.
LEAST_REGION, LEAST_MATCHES = 10, 15
#: The deviation in pixels from which a match is too vague, unless most are as vague, as in a blur.
MOST_DEVIATION, MOST_OVER_MEDIAN = 0.25, 1.3
#: A seed is distinct under this ratio.
DISTINCT_RATIO = 0.8
#: With under so many of those, this many matches are needed: fewer may be a few like windows.
LEAST_DISTINCT, LEAST_WITHOUT_DISTINCT = 3, 50
_AGREEING_REACHES = 2  # how far apart two matches of a region may be


def match_views(first: View, second: View) -> np.ndarray:
    """Correspondences for the points of both.

    Among equal windows, a wrong seed grows as well as a right one. So the region of the clearest
    seeds grows first. Any other seed must be distinct, and both its points must still be free.
    """
    seeds, ratios = find_seeds(first, second)
    if not len(seeds):
        return NONE
    reach = _AGREEING_REACHES * first.reach
    regions = regions_of(seeds, reach)
    leading = regions == np.bincount(regions, 1 - ratios).argmax()
    matches = _grow_both_ways(first, second, NONE, select(seeds, leading))
    others = _unclaimed(select(seeds, ~leading & (ratios < DISTINCT_RATIO)), matches)
    matches = joined(matches, _unclaimed(_grow_both_ways(first, second, matches, others), matches))
    matches = _sound(matches, reach)
    is_distinct = np.count_nonzero(ratios < DISTINCT_RATIO) >= LEAST_DISTINCT
    needed = LEAST_MATCHES if is_distinct else LEAST_WITHOUT_DISTINCT
    return matches if len(matches) >= needed else NONE


def _grow_both_ways(first: View, second: View, known: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The new matches: for the first's points, and then for those that only the second has."""
    if not len(seeds):
        return NONE
    forward = grow(first, second.pyramid, known, seeds, fresh=len(known))
    forward = select(forward, second.allows(forward["second"]))
    backward = grow(second, first.pyramid, swapped(joined(known, forward)), NONE, fresh=len(known))
    backward = select(backward, first.allows(backward["second"]))
    return joined(forward, swapped(backward))


def _unclaimed(candidates: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """Those that have neither position in common with a match."""
    for side in ("first", "second"):
        if len(candidates):
            distances = nearest_points(candidates[side], matches[side], 1).distances[:, 0]
            candidates = select(candidates, distances > SAME_POINT)
    return candidates


def _sound(matches: np.ndarray, reach: float) -> np.ndarray:
    """Those that are exact, and in a region that is large enough and fits the largest."""
    regions = regions_of(matches, reach)
    keep = np.bincount(regions)[regions] >= LEAST_REGION
    if not keep.any():
        return NONE
    deviations = matches["deviation"]
    keep &= deviations < max(MOST_DEVIATION, MOST_OVER_MEDIAN * np.median(deviations[keep]))
    matches = select(matches, keep)
    return select(matches, is_rigid(matches["first"], matches["second"], regions[keep]))
