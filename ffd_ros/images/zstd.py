"""Zstandard by whichever library is there: rosbags brings one or another, depending on its age."""

from __future__ import annotations

import contextlib
import importlib
import io
from collections.abc import Iterator
from typing import IO

MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 20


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


def unpack(data: bytes, most: float = float("inf")) -> bytes:
    """The same in one piece, which ends soon after `most` bytes."""
    whole = io.BytesIO()
    for piece in unpacked_pieces(io.BytesIO(data)):
        whole.write(piece)
        if whole.tell() > most:
            break
    return whole.getvalue()
