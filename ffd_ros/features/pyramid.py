"""An 8-bit image at two blurs an octave, in one array.

Level 0 is the image under [1, 2, 1] / 4. An odd level is every second pixel of the octave before
under [1, 4, 6, 4, 1] / 16, and the next level is that under [1, 2, 1] / 4. OpenCV's GaussianBlur
and pyrDown give the same pixels, but take as long as sampling a thousand patches.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numba import intp, types, uint8, uint16, uintp

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.simd import pointer

#: Level n has about this blur times 2^(n/2), in pixels, with that of interpolating.
FINEST_BLUR, LEVELS = 0.98, 17

_SPARE_PIXELS = 64  # float32 rounds the last row or column of a side beyond 2^24 upwards


class DescriptorPyramid(NamedTuple):
    """After the last level there is room to read one more row."""

    pixels: np.ndarray
    table: np.ndarray  # a column a level: start and width as words, zoom, last column, last row


def build_pyramid(grey: np.ndarray) -> DescriptorPyramid:
    """Of a contiguous image. Edges are mirrored without being repeated."""
    size, shapes, table = _layout(*grey.shape)
    pixels = np.empty(size, np.uint8)
    _fill(grey.reshape(-1), shapes, np.empty(grey.shape[1] + 4, np.uint16), pixels)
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


@inline
def _mirror(index: int, size: int) -> int:
    """For an index at most two beyond 0..size-1."""
    return abs(size - 1 - abs(size - 1 - abs(index))) if size > 1 else 0


@inline
def _extend(sums: np.ndarray, width: int) -> None:
    """Column x is sums[x + 2]; mirror two more onto each side."""
    for x in (-2, -1, width, width + 1):
        sums[uintp(x + 2)] = sums[uintp(_mirror(x, width) + 2)]


@step
def _blur(source: int, height: int, width: int, sums: np.ndarray, target: int) -> None:
    """Between two addresses. These loops are in the form that LLVM vectorises."""
    for y in range(height):
        a = pointer(source + _mirror(y - 1, height) * width, np.uint8)
        b = pointer(source + y * width, np.uint8)
        c = pointer(source + _mirror(y + 1, height) * width, np.uint8)
        for x in range(width):
            sums[uintp(x + 2)] = a[x] + c[x] + uint16(2) * b[x]
        _extend(sums, width)
        out, at = pointer(target + y * width, np.uint8), pointer(intp(sums.ctypes.data), np.uint16)
        for x in range(width):
            out[x] = uint8(uint16(at[x + 1] + at[x + 3] + uint16(2) * at[x + 2] + uint16(8)) >> 4)


@step
def _halve(source: int, height: int, width: int, sums: np.ndarray, target: int) -> None:
    half, four, six = (width + 1) // 2, uint16(4), uint16(6)
    for y in range(0, height, 2):
        a = pointer(source + _mirror(y - 2, height) * width, np.uint8)
        b = pointer(source + _mirror(y - 1, height) * width, np.uint8)
        c = pointer(source + y * width, np.uint8)
        d = pointer(source + _mirror(y + 1, height) * width, np.uint8)
        e = pointer(source + _mirror(y + 2, height) * width, np.uint8)
        for x in range(width):
            sums[uintp(x + 2)] = a[x] + e[x] + four * (b[x] + d[x]) + six * c[x]
        _extend(sums, width)
        out = pointer(target + y // 2 * half, np.uint8)
        at = pointer(intp(sums.ctypes.data), np.uint16)
        for x in range(half):
            outer, inner = at[2 * x] + at[2 * x + 4], at[2 * x + 1] + at[2 * x + 3]
            out[x] = uint8(uint16(outer + four * inner + six * at[2 * x + 2] + uint16(128)) >> 8)


@kernel(
    types.Array(types.uint8, 1, "C", readonly=True),
    types.int64[:, ::1],
    types.uint16[::1],
    types.uint8[::1],
)
def _fill(grey: np.ndarray, shapes: np.ndarray, sums: np.ndarray, pixels: np.ndarray) -> None:
    sharp, height, width = intp(grey.ctypes.data), shapes[0, 1], shapes[0, 2]
    for level in range(LEVELS):
        target = intp(pixels.ctypes.data) + shapes[level, 0]
        if level % 2:
            _halve(sharp, height, width, sums, target)
            sharp, height, width = target, shapes[level, 1], shapes[level, 2]
        else:
            _blur(sharp, height, width, sums, target)
