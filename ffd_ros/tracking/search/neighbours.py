"""Guessing a point's flow from that of the points around it."""

from __future__ import annotations

import numpy as np
from numba import types

from ffd_ros.kernels.jit import kernel
from ffd_ros.kernels.sampling import least, only_above, tag, tagged
from ffd_ros.kernels.simd import MEMORY, load, minimum, multiply_add, splat, store
from ffd_ros.kernels.vectors import LANES
from ffd_ros.tracking.alignment.templates import POINTS

#: Of more known points only some are asked, which keeps the time linear.
MOST_KNOWN = 512
_FAR = 1e15
_Y, _KEYS, _CHOSEN = MOST_KNOWN, 2 * MOST_KNOWN, 3 * MOST_KNOWN


@kernel(POINTS, POINTS, POINTS, types.int64, MEMORY, POINTS)
def _median_flow(
    points: np.ndarray,
    known: np.ndarray,
    flows: np.ndarray,
    count: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """The vector median, in the L1 norm, of the flows of each point's `count` nearest."""
    padded = (len(known) + LANES - 1) & -LANES
    for at in range(padded):
        scratch[at] = known[at, 0] if at < len(known) else _FAR
        scratch[_Y + at] = known[at, 1] if at < len(known) else _FAR
    for index in range(len(points)):
        x, y = splat(points[index, 0]), splat(points[index, 1])
        for at in range(0, padded, LANES):
            dx, dy = load(scratch, at) - x, load(scratch, _Y + at) - y
            store(
                scratch,
                _KEYS + at,
                tagged(multiply_add(dx, dx, multiply_add(dy, dy, splat(1))), at),
            )
        last = splat(0)
        for slot in range(_CHOSEN, _CHOSEN + 2 * count, 2):
            nearest = splat(np.inf)
            for at in range(_KEYS, _KEYS + padded, LANES):
                nearest = minimum(nearest, only_above(load(scratch, at), last))
            last = least(nearest)
            which = tag(last) if tag(last) < len(known) else 0
            scratch[slot], scratch[slot + 1] = flows[which, 0], flows[which, 1]
        best, lowest = _CHOSEN, np.inf
        for slot in range(_CHOSEN, _CHOSEN + 2 * count, 2):
            cost = 0.0
            for other in range(_CHOSEN, _CHOSEN + 2 * count, 2):
                cost += abs(scratch[slot] - scratch[other]) + abs(
                    scratch[slot + 1] - scratch[other + 1]
                )
            best, lowest = (slot, cost) if cost < lowest else (best, lowest)
        out[index, 0], out[index, 1] = scratch[best], scratch[best + 1]


def neighbours_flow(
    points: np.ndarray, known: np.ndarray, flows: np.ndarray, count: int = 3
) -> np.ndarray:
    """For each point, the median flow of the `count` nearest known points; 0 if too few."""
    out = np.zeros((len(points), 2), np.float32)
    if len(known) >= count:
        some = slice(None, None, -(-len(known) // MOST_KNOWN))
        _median_flow(
            points, known[some], flows[some], count, np.empty(_CHOSEN + 2 * count, np.float32), out
        )
    return out
