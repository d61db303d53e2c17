"""Bilinear resampling along a smooth map, in a fraction of the time of cv2.remap.

Sixteen neighbouring pixels come from nearly sixteen neighbouring places. So they are a sum of a few
whole vectors of the source, each weighted by how near every lane's place is to it.
"""

from __future__ import annotations

import cv2
import numpy as np
from numba import types

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.shorts import blend, load_bytes, splat_short, store_bytes, to_shorts
from ffd_ros.kernels.simd import load, maximum, minimum, multiply_add, splat
from ffd_ros.kernels.vectors import LANES, Vector

#: The map is given for every row, and for columns this far apart; between, it is a parabola.
SPACING = LANES // 2

_MARGIN = 2 * LANES
_RAMP = np.arange(LANES, dtype=np.float32)
_STEPS = 128  # to a pixel, so that a byte times a weight fits into int16
_MOST_TAPS = 250  # so that a place fits too. What a cell spans beyond them is lost.


class Warp:
    """For images of one size. Beyond them, their border is continued."""

    def __init__(self, places: np.ndarray, size: tuple[int, int]) -> None:
        """`places` are the source's x and y, as rows x (1 + an even number of columns) x 2."""
        self._size, places = size, np.nan_to_num(places).clip(-1e5, 1e5).astype(np.float32)
        # The source is first turned so that its rows run the way that the result's do.
        heading = np.median(np.diff(places[::8], axis=1), axis=(0, 1))
        self._transposed = bool(abs(heading[1]) > abs(heading[0]))
        self._mirrored = bool(heading[int(self._transposed)] < 0)
        width, height = size[::-1] if self._transposed else size
        x, y = np.moveaxis(places, 2, 0)[:: -1 if self._transposed else 1]
        x = width - 1 - x if self._mirrored else x
        x, y = (np.stack([each[:, :-1:2], each[:, 1::2], each[:, 2::2]]) for each in (x, y))
        outside = (
            (x.max(0) < -4) | (x.min(0) > width + 3) | (y.max(0) < -4) | (y.min(0) > height + 3)
        )
        x = np.where(
            outside, np.rint(x[0].clip(-LANES, width)), x - [[[0]], [[SPACING]], [[LANES]]]
        )
        y = np.where(outside, np.rint(y[0].clip(0, height - 1)), y)
        left, across, along_x = _cells(x + _MARGIN, width + 2 * _MARGIN - LANES - 2)
        top, down, along_y = _cells(y + _MARGIN, height + 2 * _MARGIN - 1)
        self._blocks = np.stack([top * (width + 2 * _MARGIN) + left, across, down], axis=2)
        self._curves = np.stack([*along_x, *along_y], axis=2).astype(np.float32) * _STEPS

    def __call__(self, grey: np.ndarray) -> np.ndarray:
        """The resampled 8-bit image."""
        if grey.shape[::-1] != self._size or grey.dtype != np.uint8:
            raise ValueError(f"the image is not 8-bit grey of {self._size[0]}x{self._size[1]}")
        source = cv2.transpose(grey) if self._transposed else grey
        source = cv2.flip(source, 1) if self._mirrored else source
        source = cv2.copyMakeBorder(
            source, _MARGIN, _MARGIN, _MARGIN, _MARGIN, cv2.BORDER_REPLICATE
        )
        out = np.empty((len(self._blocks), LANES * self._blocks.shape[1]), np.uint8)
        addresses = source.ctypes.data, source.strides[0], out.ctypes.data
        cells = self._blocks.reshape(-1, 3), self._curves.reshape(-1, 6)
        _resample(*addresses, *cells, _RAMP)
        return out


def _cells(nodes: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """From each cell's three nodes: its first tap, the taps, and its parabola from the first on."""
    start, middle, end = nodes
    bend = (start - 2 * middle + end) / (2 * SPACING**2)
    bulge = np.abs(bend) * SPACING**2 / 4
    first = np.floor(nodes.min(axis=0) - bulge).clip(0, last)
    taps = np.ceil(nodes.max(axis=0) + bulge).clip(first, last) - first + 1
    slope = (middle - start) / SPACING - bend * SPACING
    return (
        first.astype(np.int64),
        taps.clip(max=_MOST_TAPS).astype(np.int64),
        [start - first, slope, bend],
    )


@inline
def _parabola(curve: np.ndarray, first: int, ramp: Vector) -> Vector:
    """The lanes' places from their first tap on, in steps."""
    slope = multiply_add(splat(curve[first + 2]), ramp, splat(curve[first + 1]))
    places = multiply_add(slope, ramp, splat(curve[first] + 0.5))
    return to_shorts(minimum(maximum(places, splat(-_STEPS)), splat(_MOST_TAPS * _STEPS)))


@inline
def _weight(distance: Vector) -> Vector:
    """Of a tap: _STEPS where a lane's place is on it, and 0 from a pixel away."""
    one = splat_short(_STEPS)
    return maximum(minimum(one - distance, one + distance), splat_short(0))


@kernel(*[types.int64] * 3, types.int64[:, ::1], types.float32[:, ::1], types.float32[::1])
def _resample(
    source: int, pitch: int, out: int, blocks: np.ndarray, curves: np.ndarray, lanes: np.ndarray
) -> None:
    """A block is a cell's first byte in the source, and its taps across and down."""
    ramp, zero, one = load(lanes, 0), splat_short(0), splat_short(_STEPS)
    for cell in range(len(blocks)):
        x, y = _parabola(curves[cell], 0, ramp), _parabola(curves[cell], 3, ramp)
        total, at = zero, source + blocks[cell, 0]
        taps = blocks[cell, 1]
        first, second, third = _weight(x), _weight(x - one), _weight(x - one - one)
        for _ in range(blocks[cell, 2]):
            # Few cells have more than three taps across. One too many has no weight.
            row = first * load_bytes(at) + second * load_bytes(at + 1) + third * load_bytes(at + 2)
            for tap in range(3, taps):
                row = row + _weight(x - splat_short(tap * _STEPS)) * load_bytes(at + tap)
            # As a share a whole weight is a half, so the total has _STEPS / 2 counts a grey level.
            total = total + blend(zero, row, _weight(y) * one)
            y, at = y - one, at + pitch
        store_bytes(out + LANES * cell, blend(zero, total, splat_short(2**16 // _STEPS)))
