"""The rows of a rectified view, as curves in the raw image. No picture of that view is ever made.

A place is a point of the view, and a pixel one of the image.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types, uintp

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.sampling import count_from, interpolate, load_words, pixel_offsets
from ffd_ros.kernels.simd import maximum, minimum, multiply_add, splat, store
from ffd_ros.kernels.vectors import LANES, Vector
from ffd_ros.tracking.alignment.templates import POINTS

#: The Numba type of `Curves.table`.
TABLE = types.float32[:, :, ::1]
_MARGIN = LANES  # places about the view that the table holds too


class Curves:
    """For a view of this width and height. Without `pixels_at`, the view is the image itself."""

    def __init__(
        self, size: tuple[int, int], pixels_at: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> None:
        self.size = size
        #: For each row and every 16th column, the parabolas of x and y over the next 32 columns.
        self.table = np.empty((0, 0, 6), np.float32)
        if pixels_at:
            columns = np.arange(-_MARGIN, size[0] + _MARGIN + 2 * LANES, LANES, dtype=float)
            places = np.dstack(np.meshgrid(columns, np.arange(-_MARGIN, size[1] + _MARGIN)))
            nodes = np.nan_to_num(pixels_at(places.reshape(-1, 2))).clip(-1e5, 1e5)
            nodes = nodes.reshape(places.shape)
            start, middle, end = nodes[:, :-2], nodes[:, 1:-1], nodes[:, 2:]
            bend = (start - 2 * middle + end) / (2 * LANES**2)
            terms = np.stack([start, (middle - start) / LANES - bend * LANES, bend], axis=3)
            self.table = terms.reshape(len(places), -1, 6).astype(np.float32)

    def pixels(self, places: np.ndarray) -> np.ndarray:
        """Of n x 2 float32 places, as a new array. Those far outside a curved view have NaN.

        They are good for a guess: at the rim of a wide lens they can be half a pixel off.
        """
        pixels = places.copy()
        if len(self.table):
            _to_pixels(self.table, pixels)
        return pixels


@kernel(TABLE, POINTS)
def _to_pixels(table: np.ndarray, points: np.ndarray) -> None:
    for index in range(len(points)):
        x, y = points[index, 0] + _MARGIN, points[index, 1] + _MARGIN
        points[index, 0] = points[index, 1] = np.nan
        if 0 <= x < LANES * table.shape[1] and 0 <= y < len(table) - 1:
            row, cell = int(y), int(x) // LANES
            upper, lower, along = table[row, cell], table[row + 1, cell], x - LANES * cell
            for axis in range(2):
                value = 0.0
                for term in range(3 * axis + 2, 3 * axis - 1, -1):
                    value = value * along + upper[term] + (y - row) * (lower[term] - upper[term])
                points[index, axis] = value


@inline
def _parabola(terms: np.ndarray, first: int, along: Vector, size: int) -> Vector:
    slope = multiply_add(splat(terms[first + 2]), along, splat(terms[first + 1]))
    value = multiply_add(slope, along, splat(terms[first]))
    return minimum(maximum(value, splat(0)), splat(size - 1))


@inline
def _places(table: np.ndarray, level: Any, x: int, y: int) -> tuple[Vector, Vector]:
    """Where the image has 16 places of the view, from (x, y) on."""
    terms = table[uintp(y + _MARGIN), uintp((x + _MARGIN) // LANES)]
    along = count_from((x + _MARGIN) % LANES)
    return _parabola(terms, 0, along, level.width), _parabola(terms, 3, along, level.height)


@step
def sample_row(
    pixels: np.ndarray,
    level: Any,
    table: np.ndarray,
    x: int,
    y: int,
    count: int,
    out: np.ndarray,
    at: int,
) -> None:
    """Write whole vectors to out[at:], with the values of `count` places from (x, y) on.

    These lie at most a pyramid's RIM outside the view. Beyond the image, its border is continued.
    """
    if not len(table):
        for done in range(0, count, LANES):
            store(out, at + done, load_words(pixels, level.origin + y * level.pitch + x + done))
        return
    image = level.origin, level.pitch
    for done in range(0, count, LANES):
        store(out, at + done, pixel_offsets(level.pitch, *_places(table, level, x + done, y)))
    for done in range(0, count, LANES):
        places = _places(table, level, x + done, y)
        store(out, at + done, interpolate(pixels, image, places, out, at + done))
