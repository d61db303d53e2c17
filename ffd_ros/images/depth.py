"""The depths in Image and CompressedImage messages, in the two forms of REP 118."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from ffd_ros.images.checks import MAX_PIXELS
from ffd_ros.images.encodings import decode, encoding_of, is_compressed, opened

_MILLIMETRES = ("16UC1", "mono16")
_METRES = "32FC1"
# compressed_depth_image_transport puts this before its PNG: a format number, then A and B.
_QUANTISATION = struct.Struct("<4xff")


def decode_depth(message: Any, max_pixels: float = MAX_PIXELS) -> np.ndarray:
    """Height x width depths; ValueError says why a message holds none.

    They are uint16 millimetres with 0 for unknown, or float32 metres with NaN or infinity.
    """
    message = opened(message, max_pixels)
    encoding, pixels = encoding_of(message), decode(message, max_pixels)
    original = encoding.partition(";")[0].strip()
    if pixels.ndim == 2 and (is_compressed(message) or original in (*_MILLIMETRES, _METRES)):
        if pixels.dtype == np.float32 or (pixels.dtype == np.uint16 and original != _METRES):
            return pixels
        if pixels.dtype == np.uint16 and "compressedDepth" in encoding:
            return _from_inverse(pixels, bytes(message.data[: _QUANTISATION.size]))
    held = f", holding {pixels[0, 0].size} x {pixels.dtype}," if is_compressed(message) else ""
    raise ValueError(
        f"{encoding[:60]!r}{held} is no depth image: that is"
        f" {' or '.join(_MILLIMETRES)} in millimetres, or {_METRES} in metres"
    )


def holds_depth(message: Any) -> bool:
    """Whether a message has the form of depths, even in a compression that cannot be decoded."""
    try:
        decode_depth(message)
    except ValueError:
        original, _, transport = encoding_of(message).partition(";")
        return original in (*_MILLIMETRES, _METRES) and "compressed " not in transport
    return True


def _from_inverse(steps: np.ndarray, header: bytes) -> np.ndarray:
    """Metres from A / depth + B, which the publisher has rounded down; 0 stands for unknown."""
    a, b = _QUANTISATION.unpack(header)
    if header.startswith(b"\x89PNG") or not (0 < a < np.inf and -np.inf < b <= 1):
        raise ValueError("the 32FC1 compressedDepth image lacks the header that gives its scale")
    # The middle of each step: its lower end would make every depth too large.
    metres = np.float32(a) / (steps.astype(np.float32) + np.float32(0.5 - b))
    metres[steps == 0] = np.nan
    return metres
