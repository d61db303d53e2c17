"""Nearest neighbours among points of an image."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import types

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import MEMORY, at_least, first_lane, lane, load, multiply_add, splat
from ffd_ros.kernels.vectors import LANES

_FAR = 1e30  # whose square is infinite
_MATRIX = types.float32[:, ::1]


class Nearest(NamedTuple):
    """A row for each point, nearest first. Where there are too few, the distance is infinite."""

    indices: np.ndarray
    distances: np.ndarray


def nearest_points(points: np.ndarray, others: np.ndarray, count: int) -> Nearest:
    """For each of n x 2 points, so many of m x 2 others.

    For a thousand points, this takes a fraction of the time of building and asking a k-d tree.
    """
    order = np.argsort(others[:, 1])
    padded = np.full((2, len(others) + -len(others) % LANES), _FAR, np.float32)
    padded[:, : len(others)] = others[order].T
    points = np.array(points, np.float32, order="C")
    starts = padded[1, LANES::LANES].searchsorted(points[:, 1]) * LANES
    ranks = np.zeros((len(points), count), np.int64)
    squares = np.full((len(points), count), np.inf, np.float32)
    _search(points, padded[0], padded[1], starts.astype(np.int64), ranks, squares)
    return Nearest(order[ranks] if len(others) else ranks, np.sqrt(squares))


@kernel(_MATRIX, MEMORY, MEMORY, types.int64[::1], types.int64[:, ::1], _MATRIX)
def _search(
    points: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    starts: np.ndarray,
    ranks: np.ndarray,
    squares: np.ndarray,
) -> None:
    """The others are sorted by y. From a point's row, go up and down while any can be nearer."""
    last = ranks.shape[1] - 1
    for row in range(len(points)):
        x, y, own = points[row, 0], points[row, 1], squares[row]
        above, below = starts[row] - LANES, starts[row]
        while True:
            up = y - ys[above + LANES - 1] if above >= 0 else np.inf
            down = max(ys[below] - y, 0) if below < len(ys) else np.inf
            if not min(up, down) ** 2 < own[last]:
                break
            at = above if up < down else below
            above, below = (above - LANES, below) if up < down else (above, below + LANES)
            dx, dy = load(xs, at) - splat(x), load(ys, at) - splat(y)
            distances = multiply_add(dx, dx, dy * dy)
            nearer = at_least(splat(own[last]), distances)
            while nearer:
                _insert(
                    own, ranks[row], lane(distances, first_lane(nearer)), at + first_lane(nearer)
                )
                nearer &= nearer - 1


@inline
def _insert(squares: np.ndarray, ranks: np.ndarray, square: float, rank: int) -> None:
    """Keep the least in order, without a branch, since none could be predicted."""
    for place in range(len(squares)):
        old_square, old_rank = squares[place], ranks[place]
        is_less = square < old_square
        squares[place], square = min(square, old_square), max(square, old_square)
        ranks[place], rank = rank if is_less else old_rank, old_rank if is_less else rank
