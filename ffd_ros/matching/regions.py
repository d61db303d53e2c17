"""Regions: groups of matches that predict each other. A patch alone may fit by chance."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import from_dtype, types

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.matching.correspondences import CORRESPONDENCE, joined
from ffd_ros.matching.neighbours import nearest_points

#: A match belongs to a region if it agrees with two of its nearest others.
NEIGHBOURS, LEAST_AGREEING = 7, 2
#: They agree if each predicts the other to these pixels and this share of their distance.
TOLERANCE, TOLERANCE_BY_DISTANCE = 2.0, 0.12


def regions_of(matches: np.ndarray, reach: float) -> np.ndarray:
    """A number for each match, which those of one region share. Agreement ends beyond `reach`."""
    near = nearest_points(matches["first"], matches["first"], NEIGHBOURS + 1)
    links = np.where(near.distances < reach, near.indices, -1)
    regions = np.arange(len(matches))
    _join(joined(matches), links, np.zeros(len(matches), np.int64), regions)
    return regions


@inline
def _agree(one: Any, other: Any) -> bool:
    """By the mean of their maps, which a curved surface or a perspective fits too."""
    x, y = other.first[0] - one.first[0], other.first[1] - one.first[1]
    a, b, square = one.affine, other.affine, 0.0
    for row in range(2):
        expected = ((a[row, 0] + b[row, 0]) * x + (a[row, 1] + b[row, 1]) * y) / 2
        square += (other.second[row] - one.second[row] - expected) ** 2
    tolerance = TOLERANCE + TOLERANCE_BY_DISTANCE * math.sqrt(x * x + y * y)
    return square < tolerance**2 * (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])


@inline
def _root(regions: np.ndarray, index: int) -> int:
    while regions[index] != index:
        regions[index] = regions[regions[index]]
        index = regions[index]
    return index


@kernel(from_dtype(CORRESPONDENCE)[::1], types.int64[:, ::1], types.int64[::1], types.int64[::1])
def _join(
    matches: np.ndarray, links: np.ndarray, agreeing: np.ndarray, regions: np.ndarray
) -> None:
    """Cut the links between matches that disagree, and find what the others connect: union-find."""
    for own in range(len(links)):
        for place, other in enumerate(links[own]):
            if other >= 0 and other != own and _agree(matches[own], matches[other]):
                agreeing[own] += 1
            else:
                links[own, place] = -1
    for own in range(len(links)):
        for other in links[own]:
            if other >= 0 and min(agreeing[own], agreeing[other]) >= LEAST_AGREEING:
                regions[_root(regions, other)] = _root(regions, own)
    for own in range(len(links)):
        regions[own] = _root(regions, own)
