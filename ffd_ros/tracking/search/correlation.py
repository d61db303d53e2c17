"""Template matching: the peaks of the ZNCC of a patch over an area.

It equals OpenCV's TM_CCOEFF_NORMED, whose Fourier transforms take over twice as long at this size.
"""

from __future__ import annotations

import math

import cv2
import numpy as np
from numba import types, uintp

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import MEMORY, load, maximum, multiply_add, splat, square_root, store
from ffd_ros.kernels.vectors import LANES, Vector
from ffd_ros.tracking.alignment.lucas_kanade import LEAST_ZNCC

#: Shifts of up to RADIUS pixels are tried. PEAKS of the highest are kept, and so many nearest.
RADIUS, PATCH_SIDE, PEAKS = 40, 11, 8

_SHIFTS = 2 * RADIUS + 1  # along either axis; a multiple of the three rows that are taken at once
_WIDTH = -(-_SHIFTS // LANES) * LANES
_PITCH = _WIDTH + LANES  # of the rows of the area and of the ZNCC
_WEIGHTS = (PATCH_SIDE + 4) * PATCH_SIDE  # the patch, between two rows of zeros on either side


def find_peaks(
    first: np.ndarray, second: np.ndarray, starts: np.ndarray, guesses: np.ndarray
) -> np.ndarray:
    """The shifts from n guesses to the peaks of the starts' patches, n x k x 2, padded by NaN."""
    first, second = first.astype(np.float32), second.astype(np.float32)
    shifts = np.full((len(starts), 2 * PEAKS, 2), np.nan, np.float32)
    weights, sums = np.zeros(_WEIGHTS, np.float32), np.empty(2 * _PITCH, np.float32)
    zncc = np.zeros((_SHIFTS + 2) * _PITCH + 1, np.float32)
    peaks, rows = np.empty((_SHIFTS**2, 5), np.float32), _SHIFTS + PATCH_SIDE - 1
    for start, (x, y), out in zip(starts.tolist(), guesses.tolist(), shifts, strict=True):
        patch = cv2.getRectSubPix(first, (PATCH_SIDE, PATCH_SIDE), start)
        area = cv2.getRectSubPix(second, (_PITCH, rows), (x + (_PITCH - rows) / 2, y))
        _peaks(patch.ravel(), area.ravel(), weights, sums, zncc, peaks, out)
    return shifts


@inline
def _normalise(patch: np.ndarray, area: np.ndarray, weights: np.ndarray) -> None:
    """Make the weights of the patch. Its mean leaves the area too, which keeps the sums exact."""
    mean = squares = 0.0
    for value in patch:
        mean += value / len(patch)
    for value in patch:
        squares += (value - mean) ** 2
    for index in range(len(patch)):
        weights[2 * PATCH_SIDE + index] = (patch[index] - mean) / math.sqrt(squares + 1e-6)
    for at in range(0, len(area), LANES):
        store(area, at, load(area, at) - splat(np.float32(mean)))


@inline
def _products(area: np.ndarray, at: int, weights: np.ndarray) -> tuple[Vector, Vector, Vector]:
    """The weighted sums of the windows that begin at `at`, and one and two rows lower."""
    upper = middle = lower = splat(np.float32(0))
    for row in range(PATCH_SIDE + 2):
        for column in range(PATCH_SIDE):
            pixels, index = load(area, at + row * _PITCH + column), row * PATCH_SIDE + column
            upper = multiply_add(splat(weights[uintp(index + 2 * PATCH_SIDE)]), pixels, upper)
            middle = multiply_add(splat(weights[uintp(index + PATCH_SIDE)]), pixels, middle)
            lower = multiply_add(splat(weights[uintp(index)]), pixels, lower)
    return upper, middle, lower


@inline
def _place(x: int, y: int) -> int:
    """Of a shift's ZNCC. A rim of zeros is around them."""
    return (y + 1) * _PITCH + x + 1


@inline
def _divide_row(area: np.ndarray, y: int, sums: np.ndarray, zncc: np.ndarray) -> None:
    """Divide a row of products by the norms of their windows about the windows' means."""
    zero, share = splat(np.float32(0)), splat(np.float32(1 / PATCH_SIDE**2))
    for x in range(0, _PITCH, LANES):
        total = squares = zero
        for row in range(PATCH_SIDE):
            pixels = load(area, (y + row) * _PITCH + x)
            total, squares = total + pixels, multiply_add(pixels, pixels, squares)
        store(sums, x, total)
        store(sums, _PITCH + x, squares)
    for x in range(0, _WIDTH, LANES):
        total = squares = zero
        for column in range(PATCH_SIDE):
            total, squares = (
                total + load(sums, x + column),
                squares + load(sums, _PITCH + x + column),
            )
        rounding = multiply_add(squares, splat(np.float32(1e-6)), splat(np.float32(1)))
        norm = square_root(maximum(squares - share * total * total, rounding))
        store(zncc, _place(x, y), load(zncc, _place(x, y)) / norm)
    zncc[uintp(_place(_SHIFTS, y))] = 0


@inline
def _list_peaks(zncc: np.ndarray, peaks: np.ndarray) -> int:
    """Write a row for each: x and y, two ranks that are best when lowest, and 0 for not chosen."""
    count = 0
    for y in range(_SHIFTS):
        for x in range(_SHIFTS):
            value = highest = zncc[uintp(_place(x, y))]
            if value < LEAST_ZNCC:
                continue
            for row in range(y - 1, y + 2):
                for column in range(x - 1, x + 2):
                    highest = max(highest, zncc[uintp(_place(column, row))])
            peak = peaks[count]
            peak[0], peak[1], peak[4] = x - RADIUS, y - RADIUS, 0
            peak[2], peak[3] = -value, (x - RADIUS) ** 2 + (y - RADIUS) ** 2
            count += value == highest
    return count


@kernel(MEMORY, MEMORY, MEMORY, MEMORY, MEMORY, types.float32[:, ::1], types.float32[:, ::1])
def _peaks(
    patch: np.ndarray,
    area: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    zncc: np.ndarray,
    peaks: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """Write the shifts of the highest and the nearest peaks, row by row. The rest is scratch."""
    _normalise(patch, area, weights)
    for y in range(0, _SHIFTS, 3):
        for x in range(0, _WIDTH, LANES):
            for row, products in enumerate(_products(area, y * _PITCH + x, weights)):
                store(zncc, _place(x, y + row), products)
    for y in range(_SHIFTS):
        _divide_row(area, y, sums, zncc)
    count = _list_peaks(zncc, peaks)
    for rank in range(2, 4):
        for _ in range(min(PEAKS, count)):
            best = 0
            for index in range(count):
                best = index if peaks[index, rank] < peaks[best, rank] else best
            peaks[best, rank], peaks[best, 4] = np.inf, 1
    kept = 0
    for index in range(count):
        if peaks[index, 4]:
            shifts[kept, 0], shifts[kept, 1] = peaks[index, 0], peaks[index, 1]
            kept += 1
