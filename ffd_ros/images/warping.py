"""Bilinear resampling along a smooth map, in a third of the time of cv2.remap.

Sixteen neighbouring pixels come from nearly sixteen neighbouring places. So they are a sum of a few
whole vectors of the source, each weighted by how near every lane's place is to it.
"""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from llvmlite import ir
from numba import types

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import (
    LANES,
    VECTOR,
    Vector,
    absolute,
    byte_loader,
    load,
    maximum,
    multiply_add,
    splat,
    vector_operation,
)

#: The map is given for every row, and for columns this far apart; between, it is a parabola.
SPACING = LANES // 2

_MARGIN = 2 * LANES
_RAMP = np.arange(LANES, dtype=np.float32)
_load_bytes = byte_loader(1, 0)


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
        left, across, along_x = _cells(x + _MARGIN, width + 2 * _MARGIN - LANES)
        top, down, along_y = _cells(y + _MARGIN, height + 2 * _MARGIN - 1)
        self._blocks = np.stack([top * (width + 2 * _MARGIN) + left, across, down], axis=2)
        self._curves = np.stack([*along_x, *along_y], axis=2).astype(np.float32)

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
        _resample(*addresses, self._blocks.reshape(-1, 3), self._curves.reshape(-1, 6), _RAMP)
        return out


def _cells(nodes: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """From each cell's three nodes: its first tap, the taps, and its parabola from the first on."""
    start, middle, end = nodes
    bend = (start - 2 * middle + end) / (2 * SPACING**2)
    bulge = np.abs(bend) * SPACING**2 / 4
    first = np.floor(nodes.min(axis=0) - bulge).clip(0, last)
    taps = np.ceil(nodes.max(axis=0) + bulge).clip(first, last) - first + 1
    slope = (middle - start) / SPACING - bend * SPACING
    return first.astype(np.int64), taps.astype(np.int64), [start - first, slope, bend]


@vector_operation(types.void, types.intp, VECTOR)
def _store_bytes(builder: Any, address: Any, vector: Any) -> None:
    """_store_bytes(address, v): the lanes, which are from 0 to under 256, cut to bytes."""
    whole = builder.fptosi(vector, ir.VectorType(ir.IntType(32), LANES))
    cut = builder.trunc(whole, ir.VectorType(ir.IntType(8), LANES))
    builder.store(cut, builder.inttoptr(address, cut.type.as_pointer()), align=1)


@inline
def _parabola(curve: np.ndarray, first: int, ramp: Vector) -> Vector:
    slope = multiply_add(splat(curve[first + 2]), ramp, splat(curve[first + 1]))
    return multiply_add(slope, ramp, splat(curve[first]))


@kernel(*[types.int64] * 3, types.int64[:, ::1], types.float32[:, ::1], types.float32[::1])
def _resample(
    source: int, pitch: int, out: int, blocks: np.ndarray, curves: np.ndarray, lanes: np.ndarray
) -> None:
    """A block is a cell's first byte in the source, and its taps across and down."""
    ramp, zero, one = load(lanes, 0), splat(np.float32(0)), splat(np.float32(1))
    for cell in range(len(blocks)):
        x, y = _parabola(curves[cell], 0, ramp), _parabola(curves[cell], 3, ramp)
        total, at = splat(np.float32(0.5)), source + blocks[cell, 0]
        for _ in range(blocks[cell, 2]):
            row, off = zero, x
            for tap in range(blocks[cell, 1]):
                row = multiply_add(maximum(one - absolute(off), zero), _load_bytes(at + tap), row)
                off = off - one
            total = multiply_add(maximum(one - absolute(y), zero), row, total)
            y, at = y - one, at + pitch
        _store_bytes(out + LANES * cell, total)
