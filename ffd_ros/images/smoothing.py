"""Blurring and halving 8-bit images, for kernels.

OpenCV's GaussianBlur and pyrDown give the same pixels, but take several times as long. Images are
contiguous and given by their addresses, which is the form that LLVM vectorises. Edges are mirrored
without being repeated.
"""

from __future__ import annotations

import numpy as np
from numba import intp, types, uint8, uint16, uint32, uintp

from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.simd import pointer

#: The Numba type of an image's pixels, in one row.
BYTES = types.Array(types.uint8, 1, "C", readonly=True)


def room_for_sums(width: int) -> np.ndarray:
    """The `sums` for images up to this width."""
    return np.empty(width + 6, np.uint16)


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
def blur(source: int, height: int, width: int, sums: np.ndarray, target: int) -> None:
    """Filter by [1, 2, 1] / 4."""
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
def halve(source: int, height: int, width: int, sums: np.ndarray, target: int) -> None:
    """Filter by [1, 4, 6, 4, 1] / 16, and keep every second row and column."""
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
        # A word has an even column's sum, and above it the next one's. So the upper half of its
        # product with a << 16 | b is a times the first plus b times the second.
        pairs = pointer(intp(sums.ctypes.data), np.uint32)
        for x in range(half):
            words = pairs[x] * (1 << 16 | 4) + pairs[x + 1] * (6 << 16 | 4) + (pairs[x + 2] << 16)
            out[x] = uint8(uint32(words + (128 << 16)) >> 24)
