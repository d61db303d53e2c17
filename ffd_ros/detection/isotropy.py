"""The matching profile: keypoints are discounted where the gradients around them run one way.

The flank of a strong edge has many round extrema, which slide along it and look alike. The
structure tensor tells them from blobs and corners. It is taken in the keypoint's own octave, so
that it favours no scale, and a zoom does not change the order. The octaves have 8 bits.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import from_dtype, intp, types

from ffd_ros.detection.grey import NO_CLIP
from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
from ffd_ros.images.smoothing import BYTES, halve, room_for_sums
from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.simd import (
    lane,
    load_eight_bytes,
    load_register,
    maximum,
    multiply_add,
    pointer,
    splat_register,
    total,
)
from ffd_ros.kernels.vectors import LANES, Vector

#: The window falls to zero this many pixels of its octave from the keypoint.
_REACH = 4
#: Pixels added to each scale, as blurs add. The finest blobs hold too few pixels to describe.
_ADDED_SCALE = 1.2
#: The trace that rounding to 8 bits makes. It is added, so that a flat window discounts nothing.
_ROUNDING = 6.0

_SIDE = 2 * _REACH + 2  # of the pixels that the window's gradients need
_STEPS = np.arange(LANES, dtype=np.float32)
_OCTAVE_DTYPE = np.dtype([(name, np.int64) for name in ("address", "height", "width")])
_OCTAVES = from_dtype(_OCTAVE_DTYPE)[::1]


def in_eight_bits(pixels: np.ndarray, value_range: tuple[float, float] | None) -> np.ndarray:
    """An image that has keypoints, as contiguous grey. It is clipped only where the detector clips.

    A deeper one is stretched, since its keypoints may be fainter than a byte's step.
    """
    from ffd_ros.images.intensity import to_grey  # the other profiles do without OpenCV

    if pixels.dtype == np.uint8:
        return to_grey(pixels, value_range)
    ends = float(pixels.min()), float(pixels.max())
    black, white = np.clip(ends, *value_range or (-NO_CLIP, NO_CLIP))
    return to_grey(pixels, (black, white))


class Octaves:
    """Room for an image at half its size, at half of that, and so on."""

    def __init__(self, width: int, height: int, num_levels: int) -> None:
        shapes = [(-(-height >> octave), -(-width >> octave)) for octave in range(num_levels)]
        self._halves = [np.empty(shape, np.uint8) for shape in shapes[1:]]
        self._table = np.array([(0, *shape) for shape in shapes], _OCTAVE_DTYPE)
        self._table["address"][1:] = [half.ctypes.data for half in self._halves]
        self._sums, self._patch = room_for_sums(width), np.empty(_SIDE**2, np.uint8)

    def rescore(self, grey: np.ndarray, keypoints: np.ndarray, limit: int) -> np.ndarray:
        """Give sorted robust keypoints the matching profile's response and scale.

        Returns those that may now be among the `limit` strongest, or all if that is 0. A response
        can only fall, so the others need no look. The image is contiguous.
        """
        _fill(grey.reshape(-1), self._table, self._sums)
        if not 0 < 3 * limit < 2 * len(keypoints):
            _rescore(self._table, self._patch, keypoints)
            return keypoints
        first, rest = keypoints[: 3 * limit // 2], keypoints[3 * limit // 2 :]
        _rescore(self._table, self._patch, first)
        weakest = np.partition(first["response"], -limit)[-limit]
        further = np.count_nonzero(rest["response"] >= weakest)
        _rescore(self._table, self._patch, rest[:further])
        return keypoints[: len(first) + further]


@kernel(BYTES, _OCTAVES, types.uint16[::1])
def _fill(grey: np.ndarray, octaves: np.ndarray, sums: np.ndarray) -> None:
    octaves[0].address = grey.ctypes.data
    for number in range(1, len(octaves)):
        finer = octaves[number - 1]
        halve(finer.address, finer.height, finer.width, sums, octaves[number].address)


@step
def _pixels_from(octave: Any, left: int, top: int, patch: np.ndarray) -> tuple[int, int]:
    """The address and the pitch of a square. If it overhangs, it is a copy whose edges continue."""
    if 0 <= left <= octave.width - _SIDE and 0 <= top <= octave.height - _SIDE:
        return octave.address + top * octave.width + left, octave.width
    pixels = pointer(octave.address, np.uint8)
    for index in range(_SIDE * _SIDE):
        y = min(max(top + index // _SIDE, 0), octave.height - 1)
        x = min(max(left + index % _SIDE, 0), octave.width - 1)
        patch[index] = pixels[y * octave.width + x]
    return intp(patch.ctypes.data), _SIDE


@inline
def _window(first: float) -> Vector:
    """Tukey's biweight, of this distance and those that follow it a pixel apart."""
    distance = load_register(_STEPS, 0) + splat_register(first)
    rest = splat_register(1) - distance * distance * splat_register(1 / _REACH**2)
    rest = maximum(rest, splat_register(0))
    return rest * rest


@inline
def _tensor(octave: Any, x: float, y: float, patch: np.ndarray) -> tuple[float, float, float]:
    """The structure tensor: the window's sums of xx, yy and xy, of central differences."""
    left, top = int(x) + 1 - _REACH, int(y) + 1 - _REACH
    across, down = _window(left - x), _window(top - y)
    corner, pitch = _pixels_from(octave, left - 1, top - 1, patch)
    xx = yy = xy = splat_register(0)
    for row in range(2 * _REACH):
        at, weight = corner + (row + 1) * pitch + 1, splat_register(lane(down, row))
        dx = load_eight_bytes(at + 1) - load_eight_bytes(at - 1)
        dy = load_eight_bytes(at + pitch) - load_eight_bytes(at - pitch)
        xx, yy = multiply_add(weight * dx, dx, xx), multiply_add(weight * dy, dy, yy)
        xy = multiply_add(weight * dx, dy, xy)
    return total(across * xx), total(across * yy), total(across * xy)


@kernel(_OCTAVES, types.uint8[::1], from_dtype(KEYPOINT_DTYPE)[::1])
def _rescore(octaves: np.ndarray, patch: np.ndarray, keypoints: np.ndarray) -> None:
    """Multiply each response by the fourth root of the smaller eigenvalue over the mean of both."""
    for index in range(len(keypoints)):
        point = keypoints[index]
        zoom = np.float32(1 / (1 << point.level - 1))
        xx, yy, xy = _tensor(octaves[point.level - 1], zoom * point.x, zoom * point.y, patch)
        trace = xx + yy + np.float32(_ROUNDING)
        difference = math.sqrt((xx - yy) * (xx - yy) + (xy + xy) * (xy + xy))
        isotropy = max(trace - difference, np.float32(0)) / trace
        point.response *= math.sqrt(math.sqrt(isotropy))
        point.scale = math.sqrt(point.scale * point.scale + np.float32(_ADDED_SCALE**2))
