"""Where tracks may start: apart from each other, spread over the image, and likely to last."""

from __future__ import annotations

import math

import numpy as np
from numba import types, uintp

from ffd_ros.kernels.jit import kernel

_CELLS = 32
# Cells are filled in rounds, up to these multiples of their fair share: first a little for every
# cell, then the best points wherever they are, unless a cell would take too many.
_ROUNDS = (0.25, 3.0, math.inf)
_POINTS = types.float32[:, ::1]


@kernel(
    _POINTS, types.int64[::1], types.float64[::1], types.float64, types.int64, types.boolean[::1]
)
def _pick(
    points: np.ndarray,
    cells: np.ndarray,
    room: np.ndarray,
    distance: float,
    wanted: int,
    taken: np.ndarray,
) -> int:
    """Mark, in order, points whose cell has room and that are `distance` from all marked ones.

    The marked points' indices are kept in the second half of `cells`. Returns how many were added.
    """
    count, marked, added = len(points), 0, 0
    for index in range(count):
        if taken[index]:
            cells[count + marked] = index
            marked += 1
            room[cells[index]] -= 1
    for index in range(count):
        if added >= wanted:
            break
        if taken[index] or room[cells[index]] <= 0:
            continue
        for slot in range(count, count + marked if distance else count):
            other = points[uintp(cells[uintp(slot)])]
            dx, dy = other[0] - points[index, 0], other[1] - points[index, 1]
            if dx * dx + dy * dy < distance * distance:
                break
        else:
            taken[index] = True
            cells[count + marked] = index
            marked, added = marked + 1, added + 1
            room[cells[index]] -= 1
    return added


def choose(
    candidates: np.ndarray,
    existing: np.ndarray,
    size: tuple[int, int],
    distance: float,
    total: int,
    spread: bool = True,
) -> np.ndarray:
    """Indices of the candidates, best first, that bring the existing points up to `total`."""
    points = np.ascontiguousarray(np.concatenate([existing, candidates]), np.float32)
    columns = min(max(round(math.sqrt(_CELLS * size[0] / size[1])), 1), _CELLS)
    rows = round(_CELLS / columns)
    column, row = (points * [columns / size[0], rows / size[1]]).astype(np.int64).T
    cells = np.tile(row * columns + column, 2)
    taken = np.arange(len(points)) < len(existing)
    wanted = total - len(existing)
    for share in _ROUNDS if spread else _ROUNDS[-1:]:
        room = np.full(rows * columns, share * total / (rows * columns))
        wanted -= _pick(points, cells, room, float(distance), wanted, taken)
    return np.flatnonzero(taken[len(existing) :])


def frames_in_view(points: np.ndarray, flows: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """How many frames each point stays in the image if it keeps its flow."""
    ahead = np.where(flows > 0, np.array(size) - points, points)
    return (ahead / np.maximum(np.abs(flows), 1e-3)).min(axis=1)
