"""The compressed chunks of MCAP files and ROS 1 bags, unpacked no further than they state."""

from __future__ import annotations

import bz2

import lz4.frame

from ffd_ros.files import MAX_BYTES
from ffd_ros.images import zstd


def checked_size(size: int) -> int:
    """A size that a bag states for something that is read in one piece; ValueError if too large."""
    if size > MAX_BYTES:
        raise ValueError(
            f"a record states a size of {size >> 20} MB, over the limit of {MAX_BYTES >> 20} MB"
        )
    return size


def unpack_chunk(data: bytes, compression: str, size: int) -> bytes:
    """As much as is there; ValueError as soon as that is more than the stated size."""
    most = checked_size(size) + 1
    if compression == "zstd":
        data = zstd.unpack(data, most)
    elif compression == "lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data, most)
    elif compression == "bz2":
        data = bz2.BZ2Decompressor().decompress(data, most)
    elif compression:
        raise ValueError(f"compression {compression[:20]!r} is not zstd, lz4 or bz2")
    if len(data) > size:
        raise ValueError(f"a chunk unpacks beyond its stated size of {size} bytes")
    return data
