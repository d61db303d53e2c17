"""Zstandard by whichever library is there: rosbags brings one or another, depending on its age."""

from __future__ import annotations

import contextlib
import importlib
import io
import itertools
from collections.abc import Iterator
from typing import IO

from ffd_ros.files import MAX_BYTES

MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 20
_UNCOUNTED_BYTES = 128 << 20  # more are counted first, before memory is spent on them


def unpacked_pieces(packed: IO[bytes]) -> Iterator[bytes]:
    """As much as is there, even of a stream that is cut. ValueError if it is damaged."""
    for name in ("zstandard", "compression.zstd", "backports.zstd"):
        with contextlib.suppress(ImportError):
            library = importlib.import_module(name)
            break
    else:
        raise ValueError("reading Zstandard needs `pip install zstandard`")
    if name == "zstandard":
        reader = library.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    else:
        reader = library.ZstdFile(packed)
    try:
        while piece := reader.read1(_PIECE):
            yield piece
    except EOFError:
        return
    except library.ZstdError as error:
        raise ValueError(str(error)) from None


def unpack(data: bytes, most: int | None = None) -> bytes:
    """The same in one piece, which ends soon after `most` bytes.

    Without `most`, ValueError if it is more than is ever held in memory.
    """
    if most is None:
        if len(start := unpack(data, _UNCOUNTED_BYTES)) <= _UNCOUNTED_BYTES:
            return start
        sizes = itertools.accumulate(map(len, unpacked_pieces(io.BytesIO(data))))
        if any(size > MAX_BYTES for size in sizes):
            raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MB")
        most = MAX_BYTES
    whole = io.BytesIO()
    for piece in unpacked_pieces(io.BytesIO(data)):
        whole.write(piece)
        if whole.tell() > most:
            break
    return whole.getvalue()
