"""Pixels of any layout to grey float32 or int16, one row at a time, without copying the image."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import intp

from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.shorts import WHITE, to_shorts
from ffd_ros.kernels.simd import (
    byte_loader,
    load,
    maximum,
    minimum,
    multiply_add,
    pointer,
    splat,
    store,
)
from ffd_ros.kernels.vectors import LANES


class PixelSource(NamedTuple):
    """Where the pixels are and how to read them. Kernels get it as a record of SOURCE_DTYPE."""

    address: int
    row_bytes: int
    pixel_step: int  # in elements
    channel_step: int  # in elements; 0 for grey
    element: int  # index into _ELEMENTS
    first_weight: float
    last_weight: float
    centre: float
    gain: float
    limit: float


SOURCE_DTYPE = np.dtype(
    list(zip(PixelSource._fields, [np.int64] * 5 + [np.float32] * 5, strict=True)), align=True
)

# What `simd.pointer` gives: memory that a kernel indexes. It does not exist in Python.
_Pointer = Any

_ELEMENTS = {np.dtype(kind): code for code, kind in enumerate(("u1", "u2", "f4", "f8"))}
_BLUE, _GREEN, _RED = 0.114, 0.587, 0.299  # BT.601
# Unclipped values still get a limit, so that no product of three differences overflows float32.
NO_CLIP = 1e9
_BYTE_GAIN = np.float32(1 / 255)


def readable(image: np.ndarray) -> np.ndarray:
    """The image itself if the kernel can read it in place, else a copy that it can."""
    if image.dtype in _ELEMENTS and image.flags.aligned:
        return image
    return image.astype(np.float32 if image.dtype.itemsize <= 2 else np.float64)


def describe_source(image: np.ndarray, black: float, white: float, clip: bool) -> PixelSource:
    """How to read a `readable` image, which must outlive the result. Colour is BGR."""
    address = image.__array_interface__["data"][0]
    colour = image.ndim == 3 and image.shape[2] > 1
    channel_bytes = image.strides[2] if colour else 0
    weights = _BLUE, _RED
    if channel_bytes < 0:  # a reversed view of RGB: read it forwards, which vectorises
        address, channel_bytes, weights = address + 2 * channel_bytes, -channel_bytes, (_RED, _BLUE)
    return PixelSource(
        address,
        image.strides[0],
        image.strides[1] // image.itemsize,
        channel_bytes // image.itemsize,
        _ELEMENTS[image.dtype],
        *weights,
        (black + white) / 2,
        1 / (white - black),
        0.5 if clip else NO_CLIP,
    )


@inline
def _convert(
    pixels: _Pointer,
    pixel_step: int,
    channel_step: int,
    source: PixelSource,
    out: _Pointer,
    start: int,
    stop: int,
) -> None:
    # Grey is centred on zero: differences are the same, and float32 keeps one more bit of them.
    centre, gain, limit = source.centre, source.gain, source.limit
    first_weight, last_weight = source.first_weight, source.last_weight
    for x in range(start, stop):
        at = x * pixel_step
        value: np.float32 | float = np.float32(pixels[at])
        if channel_step:
            green = np.float32(pixels[at + channel_step])
            last = np.float32(pixels[at + 2 * channel_step])
            # Written about green, so that equal channels give exactly their own value.
            value = green + (first_weight * (value - green) + last_weight * (last - green))
        value = (value - centre) * gain
        value = value if value < limit else limit
        out[x] = value if value > -limit else -limit


@inline
def _convert_any(
    pixels: _Pointer, source: PixelSource, out: _Pointer, start: int, stop: int
) -> None:
    if source.pixel_step == 1 and source.channel_step == 0:
        # Inlined with these literals, the loop is one that LLVM vectorises.
        _convert(pixels, 1, 0, source, out, start, stop)
    else:
        _convert(pixels, source.pixel_step, source.channel_step, source, out, start, stop)


def _packed_converter(pixel_step: int) -> Callable[[int, PixelSource, np.ndarray, int, int], int]:
    """Make `_convert` for interleaved bytes, which LLVM does not vectorise well by itself."""
    colour = pixel_step > 2
    first, green, last = (byte_loader(pixel_step, channel * colour) for channel in range(3))

    @inline
    def convert(row: int, source: PixelSource, memory: np.ndarray, out: int, width: int) -> int:
        """Returns the pixels done. The last is left, as the bytes after it may not exist."""
        centre, gain = splat(source.centre), splat(source.gain)
        ceiling, floor = splat(source.limit), splat(-source.limit)
        first_weight, last_weight = splat(source.first_weight), splat(source.last_weight)
        stop = (width - 1) & -LANES
        for x in range(0, stop, LANES):
            at = row + x * pixel_step
            value = green(at)
            if colour:
                value = value + (
                    first_weight * (first(at) - value) + last_weight * (last(at) - value)
                )
            store(memory, out + x, maximum(minimum((value - centre) * gain, ceiling), floor))
        return stop

    return convert


_luma_of_yuv, _three_channels, _four_channels = map(_packed_converter, (2, 3, 4))


@inline
def _is_plain(source: PixelSource) -> bool:
    """Whether the pixels are grey bytes side by side, with black at 0 and white at 255."""
    packed = source.element == 0 and source.pixel_step == 1 and source.channel_step == 0
    return packed and source.centre == 127.5 and source.gain == _BYTE_GAIN


@step
def grey_floats(source: PixelSource, y: int, width: int, memory: np.ndarray, at: int) -> None:
    """Write the grey values of row y, scaled to -0.5..0.5, to `memory` from `at` on."""
    row, done = source.address + y * source.row_bytes, 0
    out = pointer(intp(memory.ctypes.data) + 4 * at, np.float32)
    if _is_plain(source):
        pixels = pointer(row, np.uint8)
        for x in range(width):
            out[x] = (np.float32(pixels[x]) - np.float32(127.5)) * _BYTE_GAIN
    elif source.element == 0:
        if source.pixel_step == 2 and source.channel_step == 0:
            done = _luma_of_yuv(row, source, memory, at, width)
        elif source.pixel_step == 3 and source.channel_step == 1:
            done = _three_channels(row, source, memory, at, width)
        elif source.pixel_step == 4 and source.channel_step == 1:
            done = _four_channels(row, source, memory, at, width)
        _convert_any(pointer(row, np.uint8), source, out, done, width)
    elif source.element == 1:
        _convert_any(pointer(row, np.uint16), source, out, done, width)
    elif source.element == 2:
        _convert_any(pointer(row, np.float32), source, out, done, width)
    else:
        _convert_any(pointer(row, np.float64), source, out, done, width)


@step
def grey_shorts(
    source: PixelSource, y: int, width: int, memory: np.ndarray, at: int, line: np.ndarray
) -> None:
    """The same scaled to 0..WHITE, by way of `line`, for values that stay within their range."""
    if not _is_plain(source):
        grey_floats(source, y, width, line, 0)
        for x in range(0, width, LANES):
            counts = multiply_add(load(line, x), splat(WHITE), splat(WHITE / 2 + 0.5))
            store(memory, at + x, to_shorts(counts))
        return
    pixels = pointer(source.address + y * source.row_bytes, np.uint8)
    out = pointer(intp(memory.ctypes.data) + 2 * at, np.int16)
    for x in range(width):
        out[x] = pixels[x] * (WHITE // 255)
