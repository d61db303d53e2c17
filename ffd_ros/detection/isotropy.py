"""The matching profile: keypoints are discounted where the gradients around them run one way.

The flank of a strong edge has many round extrema, which slide along it and look alike. The
structure tensor tells them from blobs and corners. It is taken in the keypoint's own octave, so
that it favours no scale, and a zoom does not change the order.
"""

from __future__ import annotations

import math

import numpy as np
from numba import from_dtype, intp, types, uintp

from ffd_ros.detection.grey import SOURCE_DTYPE, grey_row
from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.sampling import count_from
from ffd_ros.kernels.simd import MEMORY, gather, lane, load, maximum, multiply_add, splat, store
from ffd_ros.kernels.vectors import LANES, Vector

#: The window falls to zero this many pixels of its octave from the keypoint.
_REACH = 4
#: Pixels added to each scale, as blurs add. The finest blobs hold too few pixels to describe.
_ADDED_SCALE = 1.2

_MARGIN = 2 * LANES  # columns beside each row, in which its ends continue


class Octaves:
    """Room for an image at its own size, at half of that, and so on."""

    def __init__(self, width: int, height: int, num_levels: int) -> None:
        halvings = np.arange(num_levels)
        heights, widths = -(-height >> halvings), -(-width >> halvings)
        sizes = heights * (widths + 2 * _MARGIN)
        # One spare row comes first.
        starts = np.cumsum(sizes) - sizes + width + 3 * _MARGIN
        self._shapes = np.stack([starts, heights, widths], axis=1).astype(np.int64)
        self._memory = np.zeros(starts[-1] + sizes[-1], np.float32)

    def rescore(self, source: np.ndarray, keypoints: np.ndarray, limit: int) -> np.ndarray:
        """Give sorted robust keypoints of this image the matching profile's response and scale.

        Returns those that may now be among the `limit` strongest, or all if that is 0. A response
        can only fall, so the others need no look.
        """
        _fill(source, self._shapes, self._memory)
        if not 0 < 3 * limit < 2 * len(keypoints):
            _rescore(self._memory, self._shapes, keypoints)
            return keypoints
        first, rest = keypoints[: 3 * limit // 2], keypoints[3 * limit // 2 :]
        _rescore(self._memory, self._shapes, first)
        weakest = np.partition(first["response"], -limit)[-limit]
        further = np.count_nonzero(rest["response"] >= weakest)
        _rescore(self._memory, self._shapes, rest[:further])
        return keypoints[: len(first) + further]


@inline
def _row(shapes: np.ndarray, octave: int, y: int) -> int:
    """Where a row starts in memory; beyond the first and the last, those continue."""
    y = min(max(y, 0), shapes[octave, 1] - 1)
    return shapes[octave, 0] + y * (shapes[octave, 2] + 2 * _MARGIN)


@inline
def _extend(memory: np.ndarray, row: int, width: int) -> None:
    store(memory, row - LANES, splat(memory[uintp(row)]))
    store(memory, row + width, splat(memory[uintp(row + width - 1)]))


@inline
def _spline(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector) -> Vector:
    far, near, centre = np.float32(1 / 16), np.float32(4 / 16), np.float32(6 / 16)
    return splat(far) * (a + e) + splat(near) * (b + d) + splat(centre) * c


@step
def _halve_row(memory: np.ndarray, shapes: np.ndarray, octave: int, y: int) -> None:
    """Row y: every second pixel of the octave before, under [1, 4, 6, 4, 1] / 16."""
    finer, spare, out = octave - 1, intp(_MARGIN), _row(shapes, octave, y)
    r0, r1 = _row(shapes, finer, 2 * y - 2), _row(shapes, finer, 2 * y - 1)
    r2, r3 = _row(shapes, finer, 2 * y), _row(shapes, finer, 2 * y + 1)
    r4 = _row(shapes, finer, 2 * y + 2)
    for x in range(0, shapes[finer, 2], LANES):
        a, b, c = load(memory, r0 + x), load(memory, r1 + x), load(memory, r2 + x)
        store(memory, spare + x, _spline(a, b, c, load(memory, r3 + x), load(memory, r4 + x)))
    _extend(memory, spare, shapes[finer, 2])
    for x in range(0, shapes[octave, 2], LANES):
        at, two = spare + 2 * x, intp(2)
        a, b = gather(memory, at - 2, two), gather(memory, at - 1, two)
        d, e = gather(memory, at + 1, two), gather(memory, at + 2, two)
        store(memory, out + x, _spline(a, b, gather(memory, at, two), d, e))


@kernel(from_dtype(SOURCE_DTYPE)[::1], types.int64[:, ::1], MEMORY)
def _fill(sources: np.ndarray, shapes: np.ndarray, memory: np.ndarray) -> None:
    for octave in range(len(shapes)):
        for y in range(shapes[octave, 1]):
            row, width = _row(shapes, octave, y), shapes[octave, 2]
            if octave:
                _halve_row(memory, shapes, octave, y)
            else:
                grey_row(sources[0], y, width, memory, row)
            _extend(memory, row, width)


@inline
def _window(distance: Vector) -> Vector:
    """Tukey's biweight."""
    rest = splat(np.float32(1)) - distance * distance * splat(np.float32(1 / _REACH**2))
    rest = maximum(rest, splat(np.float32(0)))
    return rest * rest


@inline
def _total(vector: Vector) -> float:
    """Of the lanes that the window reaches."""
    total = 0.0
    for index in range(2 * _REACH):
        total += lane(vector, index)
    return total


@step
def _tensor(
    memory: np.ndarray, shapes: np.ndarray, octave: int, x: float, y: float
) -> tuple[float, float, float]:
    """The structure tensor: the window's sums of xx, yy and xy, of central differences."""
    x, y = x / (1 << octave), y / (1 << octave)
    left, top = int(x) + 1 - _REACH, int(y) + 1 - _REACH
    steps = count_from(intp(0))
    across = _window(steps + splat(np.float32(left - x)))
    down = _window(steps + splat(np.float32(top - y)))
    xx = yy = xy = splat(np.float32(0))
    for index in range(2 * _REACH):
        above = _row(shapes, octave, top + index - 1) + left
        here = _row(shapes, octave, top + index) + left
        below = _row(shapes, octave, top + index + 1) + left
        dx = load(memory, here + 1) - load(memory, here - 1)
        dy, weight = load(memory, below) - load(memory, above), splat(lane(down, index))
        xx, yy = multiply_add(weight * dx, dx, xx), multiply_add(weight * dy, dy, yy)
        xy = multiply_add(weight * dx, dy, xy)
    return _total(across * xx), _total(across * yy), _total(across * xy)


@kernel(MEMORY, types.int64[:, ::1], from_dtype(KEYPOINT_DTYPE)[::1])
def _rescore(memory: np.ndarray, shapes: np.ndarray, keypoints: np.ndarray) -> None:
    """Multiply each response by the fourth root of the smaller eigenvalue over the mean of both."""
    for index in range(len(keypoints)):
        point = keypoints[index]
        xx, yy, xy = _tensor(memory, shapes, point.level - 1, point.x, point.y)
        difference = math.sqrt((xx - yy) ** 2 + 4 * xy * xy)
        isotropy = 1 - difference / (xx + yy) if difference < xx + yy else 0.0
        point.response *= math.sqrt(math.sqrt(isotropy))
        point.scale = math.sqrt(point.scale**2 + _ADDED_SCALE**2)
