"""Seeds: the descriptors' matches that move with their neighbours, and their affine maps."""

from __future__ import annotations

import numpy as np
from numba import types

from ffd_ros.features.matching import nearest_neighbours
from ffd_ros.kernels.jit import kernel
from ffd_ros.kernels.simd import at_least, load, multiply_add, splat
from ffd_ros.kernels.vectors import LANES
from ffd_ros.matching.correspondences import guesses_of, select
from ffd_ros.matching.neighbours import nearest_points
from ffd_ros.matching.views import View

#: In the ratio test, a match under this is clear enough to vouch for others.
CLEAR_RATIO = 0.93
#: A match is compared with so many clear ones, and this many of them must fit its map.
NEIGHBOURS, LEAST_SUPPORT = LANES, 4
#: A neighbour fits within these pixels and this share of its distance.
TOLERANCE, TOLERANCE_BY_DISTANCE = 2.0, 0.04
#: Maps are made of each two among so many of the nearest.
BASES = 10
#: The least sine of the angle between those two, and the least area in pixels that they span.
LEAST_SINE, LEAST_AREA = 0.25, 9.0
MOST_STRETCH = 4.5  # of a map: the sum of its squared entries over its determinant


def find_seeds(first: View, second: View) -> tuple[np.ndarray, np.ndarray]:
    """The seeds, which are yet to be aligned, and their ratios in the ratio test."""
    pairs, ratios = nearest_neighbours(first.descriptors, second.descriptors)
    here, there = first.positions[pairs[:, 0]], second.positions[pairs[:, 1]]
    affines, support = local_maps(here, there, ratios < CLEAR_RATIO)
    seeds, chosen = guesses_of(here, there, affines, pairs[:, 0]), support >= LEAST_SUPPORT
    return select(seeds, chosen), ratios[chosen]


def local_maps(
    first: np.ndarray, second: np.ndarray, clear: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For n x 2 matched positions, each one's best map, and how many `clear` neighbours fit it."""
    affines, support = np.zeros((len(first), 2, 2)), np.zeros(len(first), np.int64)
    if not clear.any():
        return affines, support
    indices, distances = nearest_points(first, first[clear], NEIGHBOURS)
    distances[(distances == 0) | np.isinf(distances)] = np.nan  # the match itself, or none
    around = np.empty((len(first), 5, NEIGHBOURS), np.float32)
    for row, values in enumerate((*first.T, *second.T)):
        around[:, row] = values[clear][indices] - values[:, None]
    around[:, 4] = distances
    _best_maps(around, affines, support)
    return affines, support


@kernel(types.float32[:, :, ::1], types.float64[:, :, ::1], types.int64[::1])
def _best_maps(around: np.ndarray, affines: np.ndarray, support: np.ndarray) -> None:
    """For each match, the map through it and two neighbours that most of its neighbours fit.

    `around` has the neighbours' offsets x, y in the first image, u, v in the second, and distances.
    """
    for match in range(len(around)):
        own = around[match]
        x, y, u, v = load(own[0], 0), load(own[1], 0), load(own[2], 0), load(own[3], 0)
        distances = load(own[4], 0)
        tolerances = multiply_add(distances, splat(TOLERANCE_BY_DISTANCE), splat(TOLERANCE))
        for p in range(BASES):
            for q in range(p + 1, BASES):
                span = own[0, p] * own[1, q] - own[0, q] * own[1, p]
                if not abs(span) > LEAST_SINE * own[4, p] * own[4, q] + LEAST_AREA:
                    continue
                a = (own[2, p] * own[1, q] - own[2, q] * own[1, p]) / span
                b = (own[2, q] * own[0, p] - own[2, p] * own[0, q]) / span
                c = (own[3, p] * own[1, q] - own[3, q] * own[1, p]) / span
                d = (own[3, q] * own[0, p] - own[3, p] * own[0, q]) / span
                area = a * d - b * c
                if not a * a + b * b + c * c + d * d < MOST_STRETCH * area:
                    continue
                miss_u, miss_v = splat(a) * x + splat(b) * y - u, splat(c) * x + splat(d) * y - v
                allowed = tolerances * tolerances * splat(area)
                fitting, count = at_least(allowed, miss_u * miss_u + miss_v * miss_v), 0
                while fitting:
                    fitting, count = fitting & (fitting - 1), count + 1
                if count > support[match]:
                    support[match] = count
                    affines[match, 0, 0], affines[match, 0, 1] = a, b
                    affines[match, 1, 0], affines[match, 1, 1] = c, d
