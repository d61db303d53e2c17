"""Growing matches: each predicts where the points around it are, and those are aligned in turn.

So a point need have been detected in only one of the images. As in Prim's algorithm, the next point
is always the one that is nearest to a match, since that prediction is the best. A point that fails
is tried again only if a nearer match turns up.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import from_dtype, types

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.sampling import least
from ffd_ros.kernels.simd import (
    MEMORY,
    at_least,
    first_lane,
    lane,
    load,
    minimum,
    multiply_add,
    splat,
    store,
    where_less,
)
from ffd_ros.kernels.vectors import LANES
from ffd_ros.matching import alignment
from ffd_ros.matching.correspondences import CORRESPONDENCE, joined
from ffd_ros.matching.templates import IMAGE, TEMPLATE_TYPE, Image, Template
from ffd_ros.matching.views import Points
from ffd_ros.tracking.alignment.pyramid import Pyramid

#: The ZNCC that a match needs. A seed has its descriptor and its neighbours to speak for it too.
LEAST_ZNCC, LEAST_SEED_ZNCC = 0.9, 0.85
#: A point within so many pixels of a match is that match.
SAME_POINT = 2.0
#: A prediction from farther away, in pixels, is first searched for on a coarser level.
CLOSE = 20.0

# The rows of the frontier, which has a column for each point. _NEAREST is the squared distance to
# its nearest match, and _UNTRIED the same while that match's prediction is still to be tried.
_X, _Y, _NEAREST, _UNTRIED, _PREDICTOR = range(5)
_CORRESPONDENCES = from_dtype(CORRESPONDENCE)[::1]


def grow(
    source: Points, target: Pyramid, known: np.ndarray, seeds: np.ndarray, fresh: int
) -> np.ndarray:
    """New matches for the source's points: the `seeds` that align, and all that grows.

    Of the `known` matches, those from the index `fresh` on predict. The others have done so before.
    """
    count = len(source.positions)
    frontier = np.full((5, count + -count % LANES), np.inf, np.float32)
    frontier[:2, :count] = source.positions.T
    frontier[_NEAREST] = source.reach**2
    matches = joined(known, np.zeros(len(seeds) + count, CORRESPONDENCE))
    end = _grow(
        (source.pyramid.pixels, source.pyramid.levels),
        (target.pixels, target.levels),
        frontier,
        np.array(source.scales, np.float32),
        joined(seeds),
        matches,
        fresh,
        len(known),
        alignment.SEARCH.copy(),
        alignment.FIT.copy(),
    )
    return matches[len(known) : end]


@inline
def _note(frontier: np.ndarray, match: Any, index: int, predicts: bool) -> None:
    """Make a match the nearest of the points for which it is that."""
    x, y, never = splat(match.first[0]), splat(match.first[1]), splat(np.inf)
    same = splat(SAME_POINT**2 if predicts else np.inf)
    nearest, untried, predictors = frontier[_NEAREST], frontier[_UNTRIED], frontier[_PREDICTOR]
    for at in range(0, frontier.shape[1], LANES):
        dx, dy = load(frontier[_X], at) - x, load(frontier[_Y], at) - y
        new, old = multiply_add(dx, dx, dy * dy), load(nearest, at)
        if at_least(old, new):
            due = where_less(new, same, never, new)
            store(untried, at, where_less(new, old, due, load(untried, at)))
            store(predictors, at, where_less(new, old, splat(index), load(predictors, at)))
            store(nearest, at, minimum(new, old))


@inline
def _take_next(untried: np.ndarray) -> int:
    """The point that is nearest to a match whose prediction it has not tried, or -1."""
    lowest = splat(np.inf)
    for at in range(0, len(untried), LANES):
        lowest = minimum(lowest, load(untried, at))
    lowest = least(lowest)
    if lane(lowest, 0) == np.inf:
        return -1
    at = 0
    while not at_least(lowest, load(untried, at)):
        at += LANES
    point = at + first_lane(at_least(lowest, load(untried, at)))
    untried[point] = np.inf
    return point


@kernel(
    *(IMAGE, IMAGE, types.float32[:, ::1], MEMORY, _CORRESPONDENCES, _CORRESPONDENCES),
    *(types.int64, types.int64, TEMPLATE_TYPE, TEMPLATE_TYPE),
)
def _grow(
    first: Image,
    second: Image,
    frontier: np.ndarray,
    scales: np.ndarray,
    seeds: np.ndarray,
    matches: np.ndarray,
    fresh: int,
    count: int,
    coarse: Template,
    fine: Template,
) -> int:
    """Add to the first `count` of the matches, and return how many there are then."""
    for index in range(count):
        _note(frontier, matches[index], index, index >= fresh)
    seed = 0
    while count < len(matches):
        is_seed = seed < len(seeds)
        point = seeds[seed].point if is_seed else _take_next(frontier[_UNTRIED])
        if point < 0:
            break
        match = matches[count]
        match.first[0], match.first[1] = frontier[_X, point], frontier[_Y, point]
        match.point = point
        predictor = seeds[seed] if is_seed else matches[int(frontier[_PREDICTOR, point])]
        alignment.predict(match, predictor)
        search = not is_seed and frontier[_NEAREST, point] > CLOSE**2
        match.zncc = alignment.align((first, second), match, scales[point], search, coarse, fine)
        seed += is_seed
        if match.zncc >= (LEAST_SEED_ZNCC if is_seed else LEAST_ZNCC):
            _note(frontier, match, count, True)
            count += 1
    return count
