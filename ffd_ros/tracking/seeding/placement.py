"""Where tracks may start: apart from each other, spread over the image, and likely to last."""

from __future__ import annotations

import functools
import math

import numpy as np
from numba import types

from ffd_ros.kernels.jit import kernel

#: Width and height.
Size = tuple[int, int]

CELLS = 48
#: Cells are filled in rounds, up to these multiples of their fair share: first a little for every
#: cell, then the best points wherever they are, unless a cell would take too many.
ROUNDS = np.array([0.25, 3.0, math.inf])
_INTEGERS = types.int32[::1]


@kernel(
    types.float32[:, ::1],
    types.int64,
    types.int64,
    types.float64,
    types.float64[::1],
    types.UniTuple(types.float64, 3),
    types.UniTuple(types.int64, 2),
    _INTEGERS,
    _INTEGERS,
    _INTEGERS,
)
def _pick(
    points: np.ndarray,
    existing: int,
    total: int,
    distance: float,
    quotas: np.ndarray,
    scales: tuple[float, float, float],
    pitches: tuple[int, int],
    filled: np.ndarray,
    heads: np.ndarray,
    links: np.ndarray,
) -> None:
    """Take the first `existing` points, then in order those with room that are clear of all taken.

    Taken points hang in chains, one for each bin of a grid; a link is 2 + the next point's index,
    1 at the end, and -1 for a point that was too close. 2 x 2 bins hold all that is near a point.
    """
    taken = 0
    for quota in quotas:
        for index in range(len(points)):
            if taken >= total and index >= existing:
                return
            x, y = points[index, 0], points[index, 1]
            cell = int(y * scales[1]) * pitches[0] + int(x * scales[0])
            if links[index] or (filled[cell] >= quota and index >= existing):
                continue
            if index >= existing and distance:
                last = int((y + distance) * scales[2] + 1) * pitches[1] + int(
                    (x + distance) * scales[2] + 1
                )
                for corner in range(4):
                    link = heads[last - (corner & 1) - (corner >> 1) * pitches[1]]
                    while link > 1:
                        dx, dy = points[link - 2, 0] - x, points[link - 2, 1] - y
                        links[index] |= -(dx * dx + dy * dy < distance * distance)
                        link = links[link - 2]
                if links[index]:
                    continue
            home = int(y * scales[2] + 1) * pitches[1] + int(x * scales[2] + 1)
            links[index], heads[home] = heads[home], index + 2
            filled[cell] += 1
            taken += 1


def choose(
    candidates: np.ndarray,
    existing: np.ndarray,
    size: Size,
    distance: float,
    total: int,
    spread: bool = True,
) -> np.ndarray:
    """Indices of the candidates, best first, that bring the existing points up to `total`.

    All points must lie in the image.
    """
    (width, height), points = size, np.concatenate([existing, candidates], dtype=np.float32)
    columns, rows = _grid(size)
    quotas = (ROUNDS if spread else ROUNDS[-1:]) * (total / (rows * columns))
    side = max(2.001 * distance, math.sqrt(width * height / (4 * total)))
    bins = int(width / side) + 3, int(height / side) + 3
    filled, links = np.zeros(rows * columns, np.int32), np.zeros(len(points), np.int32)
    grids = (columns / width, rows / height, 1 / side), (columns, bins[0])
    heads = np.ones(bins[0] * bins[1], np.int32)
    _pick(points, len(existing), total, float(distance), quotas, *grids, filled, heads, links)
    return (links[len(existing) :] > 0).nonzero()[0]


def cells_held(points: np.ndarray, size: Size) -> int:
    """How many cells of the grid hold a point."""
    (columns, rows), x, y = _grid(size), *points.T
    cells = (y * (rows / size[1])).astype(np.intp) * columns + (x * (columns / size[0])).astype(
        np.intp
    )
    return int(np.count_nonzero(np.bincount(cells)))


@functools.lru_cache(maxsize=8)
def _grid(size: Size) -> tuple[int, int]:
    columns = min(max(round(math.sqrt(CELLS * size[0] / size[1])), 1), CELLS)
    return columns, round(CELLS / columns)


def frames_in_view(points: np.ndarray, flows: np.ndarray, size: Size) -> np.ndarray:
    """How many frames each point stays in the image if it keeps its flow."""
    points, flows = points.T.copy(), flows.T.copy()  # NumPy is slow along rows of two
    edges = (flows > 0) * np.array(size, np.float32)[:, None]
    return np.minimum(*np.abs(edges - points) / (np.abs(flows) + 1e-3))
