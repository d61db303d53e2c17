"""An 8-bit image at two blurs an octave, in one array.

Level 0 is the image under [1, 2, 1] / 4. An odd level is every second pixel of the octave before
under [1, 4, 6, 4, 1] / 16, and the next level is that under [1, 2, 1] / 4.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numba import intp, types, uint16

from ffd_ros.images.smoothing import BYTES, blur, halve, room_for_sums
from ffd_ros.kernels.jit import kernel, step
from ffd_ros.kernels.simd import pointer

#: Level n has about this blur times 2^(n/2), in pixels, with that of interpolating.
FINEST_BLUR, LEVELS = 0.98, 17

_SPARE_PIXELS = 64  # float32 rounds the last row or column of a side beyond 2^24 upwards


class DescriptorPyramid(NamedTuple):
    """After the last level there is room to read one more row."""

    pixels: np.ndarray  # of uint16: a pixel, and in the high byte the one below it
    table: np.ndarray  # a column a level: start and width as words, zoom, last column, last row


def build_pyramid(grey: np.ndarray, finest: int) -> DescriptorPyramid:
    """Of a contiguous image. Levels before `finest` may be left unwritten."""
    size, shapes, table = _layout(*grey.shape)
    pixels, sums = np.empty(size, np.uint16), room_for_sums(grey.shape[1])
    _fill(grey.reshape(-1), shapes, finest, sums, np.empty(size, np.uint8), pixels)
    return DescriptorPyramid(pixels, table)


@functools.lru_cache(8)
def _layout(height: int, width: int) -> tuple[int, np.ndarray, np.ndarray]:
    """The array's size; each level's start, height and width; and the table."""
    octaves = np.arange(1, LEVELS + 1) // 2
    heights, widths = -(-height >> octaves), -(-width >> octaves)
    ends = np.cumsum(heights * widths)
    starts, table = ends - heights * widths, np.empty((5, LEVELS), np.float32)
    table[:2].view(np.int32)[:] = starts, widths
    table[2:] = 0.5**octaves, widths - 1, heights - 1
    shapes = np.stack([starts, heights, widths], axis=1).astype(np.int64)
    return int(ends[-1]) + width + _SPARE_PIXELS, shapes, table


@step
def _pair_rows(source: int, height: int, width: int, target: int) -> None:
    """So that one load gives all four pixels around a sample."""
    pixels, out = pointer(source, np.uint8), pointer(target, np.uint16)
    last_row = (height - 1) * width
    for index in range(last_row):
        out[index] = pixels[index] | uint16(pixels[index + width]) << 8
    for index in range(last_row, last_row + width):
        out[index] = pixels[index]


@kernel(
    BYTES,
    types.int64[:, ::1],
    types.int64,
    types.uint16[::1],
    types.uint8[::1],
    types.uint16[::1],
)
def _fill(
    grey: np.ndarray,
    shapes: np.ndarray,
    finest: int,
    sums: np.ndarray,
    levels: np.ndarray,
    pixels: np.ndarray,
) -> None:
    """Write the levels as bytes to `levels`, and with their rows paired to `pixels`."""
    sharp, height, width = intp(grey.ctypes.data), shapes[0, 1], shapes[0, 2]
    for level in range(LEVELS):
        target = intp(levels.ctypes.data) + shapes[level, 0]
        if level % 2:
            halve(sharp, height, width, sums, target)
            sharp, height, width = target, shapes[level, 1], shapes[level, 2]
        elif level >= finest:
            blur(sharp, height, width, sums, target)
        if level >= finest:
            _pair_rows(target, height, width, intp(pixels.ctypes.data) + 2 * shapes[level, 0])
