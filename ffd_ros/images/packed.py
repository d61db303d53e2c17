"""image_transport's `zstd`: an Image's fields and its bytes, compressed without loss.

Despite the name, the plugin packs with zlib. Zstandard is read too, as the data tells.
"""

from __future__ import annotations

import struct
import zlib
from typing import Any, NamedTuple

from ffd_ros.images import zstd
from ffd_ros.images.checks import check_size

_FIELDS = struct.Struct("<IIBII")  # height, width, is_bigendian, step, the encoding's length
_MOST_BYTES_A_PIXEL, _MOST_PADDING = 32, 4096  # as in 64FC4
_MOST_PLANES = 3  # as in nv24


class Unpacked(NamedTuple):
    """The fields of sensor_msgs/Image that hold the picture."""

    height: int
    width: int
    is_bigendian: int
    step: int
    encoding: str
    data: bytes


def is_packed(message: Any) -> bool:
    """Whether a message is of this transport."""
    return getattr(message, "format", "").strip() == "zstd"


def unpack(message: Any, max_pixels: float) -> Unpacked:
    """The Image that was sent, with its size checked first; ValueError if it is damaged."""
    data = bytes(message.data)
    if len(data) < _FIELDS.size:
        raise ValueError(f"the {len(data)} bytes are no image of the zstd transport")
    height, width, is_bigendian, step, length = _FIELDS.unpack_from(data)
    check_size(width, height, max_pixels)
    if height * step > _MOST_BYTES_A_PIXEL * height * width + _MOST_PADDING * min(height, 1 << 14):
        raise ValueError(f"the zstd image's header is damaged: a step of {step} for {width} pixels")
    start = _FIELDS.size + length
    encoding, packed = data[_FIELDS.size : start].decode(errors="replace"), data[start:]
    most = height * step * (_MOST_PLANES if encoding.startswith("nv") else 1) + step + 1
    if packed.startswith(zstd.MAGIC):
        return Unpacked(height, width, is_bigendian, step, encoding, zstd.unpack(packed, most))
    try:
        pixels = zlib.decompressobj(zlib.MAX_WBITS + 32).decompress(packed, most)
    except zlib.error as error:
        raise ValueError(f"the zstd image's data is damaged ({error})") from None
    return Unpacked(height, width, is_bigendian, step, encoding, pixels)
