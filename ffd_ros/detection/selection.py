"""Choosing among keypoints: strongest first, merging near-duplicates, spreading.

The order is total (response, then position and level), so it does not depend on which thread found
what.
"""

from __future__ import annotations

import math

import numpy as np
from numba import from_dtype, intp, types, uintp

from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
from ffd_ros.kernels.jit import inline, kernel, step

#: The robust profile takes keypoints closer than this, in pixels, for one.
MERGE_RADIUS = 2.5

_KEYPOINTS = from_dtype(KEYPOINT_DTYPE)[::1]
_SCRATCH = types.uint32[::1]
_MAX_BUCKETS = 1 << 16
_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS


class Workspace:
    """Memory that is kept from frame to frame, and grows when a frame needs more."""

    def __init__(self) -> None:
        self._keypoints = np.empty(0, KEYPOINT_DTYPE)
        self._scratch = np.empty(0, np.uint32)

    def keypoints(self, count: int, owned: bool = False) -> np.ndarray:
        """Room for exactly this many keypoints; if `owned`, a new array for the caller to keep."""
        if owned:
            return np.empty(count, KEYPOINT_DTYPE)
        if count > len(self._keypoints):
            self._keypoints = np.empty(count + count // 4 + 1024, KEYPOINT_DTYPE)
        return self._keypoints[:count]

    def scratch(self, count: int) -> np.ndarray:
        """The kernels' `scratch` for this many keypoints."""
        if 3 * count + _MAX_BUCKETS + 4 >= len(self._scratch):
            self._scratch = np.empty(4 * count + _MAX_BUCKETS + 4096, np.uint32)
        return self._scratch


@inline
def _precedes(a: np.record, b: np.record) -> bool:
    if a.response != b.response:
        return a.response > b.response
    return (a.y, a.x, a.level) < (b.y, b.x, b.level)


@step
def _shell_sort(keypoints: np.ndarray, order: np.ndarray, start: int, stop: int) -> None:
    """Sort a run of equal keys. They are rare, but a checkerboard has runs of thousands."""
    gap = 1
    while gap < (stop - start) // 9:
        gap = 3 * gap + 1
    while gap:
        for end in range(start + gap, stop):
            moving, at = order[end], end
            while at - gap >= start and _precedes(keypoints[moving], keypoints[order[at - gap]]):
                order[at] = order[at - gap]
                at -= gap
            order[at] = moving
        gap //= 3


@step
def _sort_by_digit(
    keys: np.ndarray, shift: int, order: np.ndarray, out: np.ndarray, places: np.ndarray
) -> None:
    """Write the indices in `order` to `out`, sorted stably by one digit of their keys."""
    for digit in range(_DIGITS):
        places[digit] = 0
    for index in range(len(keys)):
        places[uintp(keys[index] >> shift & _DIGITS - 1)] += 1
    total = 0
    for digit in range(_DIGITS):
        places[digit], total = total, total + intp(places[digit])
    for index in range(len(keys)):
        own = uintp(keys[order[index]] >> shift & _DIGITS - 1)
        out[places[own]] = order[index]
        places[own] += 1


@kernel(_KEYPOINTS, _KEYPOINTS, _SCRATCH)
def take_strongest(keypoints: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    """Fill `out` with the strongest keypoints, strongest first.

    It is a radix sort, which does not branch on the responses. NumPy's sort is not used because
    before version 2 it costs a tenth of a frame.
    """
    count = len(keypoints)
    keys, order, by_low_digit = scratch[:count], scratch[count : 2 * count], scratch[2 * count :]
    places = scratch[3 * count :]
    lowest, highest = 1 << 32, 0
    for index in range(count):
        # The bits of positive floats sort as the floats do, and are nearly their logarithm.
        keys[index] = np.float32(keypoints[index].response).view(np.uint32)
        lowest, highest = min(lowest, intp(keys[index])), max(highest, intp(keys[index]))
    shift = 0
    while (highest - lowest) >> shift >= _DIGITS * _DIGITS:
        shift += 1
    for index in range(count):
        keys[index], order[index] = (highest - intp(keys[index])) >> shift, index
    _sort_by_digit(keys, 0, order, by_low_digit, places)
    _sort_by_digit(keys, _DIGIT_BITS, by_low_digit, order, places)
    start = 0
    while start < len(out):
        stop = start + 1
        while stop < count and keys[order[uintp(stop)]] == keys[order[uintp(start)]]:
            stop += 1
        if stop - start > 1:
            _shell_sort(keypoints, order, start, stop)
        start = stop
    for index in range(len(out)):
        out[index] = keypoints[order[index]]


@kernel(_KEYPOINTS, _KEYPOINTS, _KEYPOINTS)
def interleave(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the strongest of two sorted lists, strongest first."""
    a = b = 0
    while a + b + 1 < len(out) and a < len(first) and b < len(second):
        one, other = first[uintp(a)], second[uintp(b)]
        from_first = one.response > other.response
        if one.response == other.response:
            from_first = _precedes(one, other)
        # The loser goes to the next place, to be overwritten; a branch would be mispredicted.
        out[uintp(a + b + 1 - from_first)], out[uintp(a + b + from_first)] = one, other
        a, b = a + from_first, b + 1 - from_first
    for index in range(a + b, len(out)):
        if b == len(second) or (a < len(first) and _precedes(first[a], second[b])):
            out[index], a = first[a], a + 1
        else:
            out[index], b = second[b], b + 1


@inline
def _slot(column: int, row: int, side: int) -> int:
    # The grid wraps around, so that its size is not the image's. Its side is a power of two.
    return uintp((row & side - 1) * side + (column & side - 1))


@kernel(_KEYPOINTS, _SCRATCH)
def merge_duplicates(keypoints: np.ndarray, scratch: np.ndarray) -> int:
    """Fold sorted keypoints into a stronger one within MERGE_RADIUS; return how many remain.

    One blob often shows in two levels. The survivor moves towards its twin by the twin's share of
    response^4 / 4^level, so it does not jump when the two swap ranks in the next image.
    """
    # Cells are as wide as a point's reach, so 2 x 2 of them hold all that is near.
    radius, per_pixel = np.float32(MERGE_RADIUS), np.float32(0.5 / MERGE_RADIUS)
    heads, links = scratch[:_MAX_BUCKETS], scratch[_MAX_BUCKETS:]  # chains of 1 + index; 0 ends
    pending = links[len(keypoints) :]
    side = 128 if len(keypoints) < 8000 else 256  # the smaller stays in the cache
    for slot in range(side * side):
        heads[slot] = 0
    kept = 0
    for index in range(len(keypoints)):
        new = keypoints[index]
        x, y = new.x, new.y
        column, row = int((x + radius) * per_pixel), int((y + radius) * per_pixel)
        # The four chains share one stack: one loop is mispredicted once, and not four times.
        depth, twin = 0, kept
        for corner in range(4):
            link = heads[_slot(column - (corner & 1), row - (corner >> 1), side)]
            pending[uintp(depth)] = link
            depth += link != 0
        while depth:
            other = intp(pending[uintp(depth - 1)]) - 1
            old, link = keypoints[uintp(other)], links[uintp(other)]
            near = (old.x - x) * (old.x - x) + (old.y - y) * (old.y - y) < radius * radius
            twin = min(twin, other if near else twin)
            pending[uintp(depth - 1)] = link
            depth -= link == 0
        if twin < kept:
            old = keypoints[twin]
            weight = np.float32(new.response / old.response) ** 4
            weight *= np.float32(
                4 if new.level < old.level else 0.25 if new.level > old.level else 1
            )
            share = weight / (weight + np.float32(1))
            old.x += share * (x - old.x)
            old.y += share * (y - old.y)
        else:
            slot = _slot(int(x * per_pixel), int(y * per_pixel), side)
            keypoints[kept] = new
            links[kept], heads[slot] = heads[slot], kept + 1
            kept += 1
    return kept


@kernel(_KEYPOINTS, _KEYPOINTS, types.int64, types.int64, _SCRATCH)
def spread_evenly(
    keypoints: np.ndarray, out: np.ndarray, width: int, height: int, scratch: np.ndarray
) -> None:
    """Fill `out` from sorted keypoints: every grid cell's best, then its second best, and so on.

    The grid has about one cell for two keypoints. The result is still strongest first.
    """
    count = len(keypoints)
    ranks, tally, filled = scratch[:count], scratch[count : 2 * count], scratch[2 * count :]
    cells = max(1, min(len(out) // 2, _MAX_BUCKETS))
    columns = max(1, min(cells, round(math.sqrt(cells * width / height))))
    rows = cells // columns
    for cell in range(cells):
        filled[cell] = 0
    for index in range(count):
        tally[index] = 0
    for index in range(count):
        column = min(int(keypoints[index].x * columns / width), columns - 1)
        cell = min(int(keypoints[index].y * rows / height), rows - 1) * columns + column
        ranks[index] = filled[cell]
        filled[cell] += 1
        tally[ranks[index]] += 1
    # Whole rounds are taken up to `last_rank`; that round has `places` for its strongest.
    last_rank, places = 0, len(out)
    while places > tally[last_rank]:
        places -= intp(tally[last_rank])
        last_rank += 1
    taken = 0
    for index in range(count):
        if ranks[index] < last_rank or (ranks[index] == last_rank and places > 0):
            places -= ranks[index] == last_rank
            out[taken] = keypoints[index]
            taken += 1
