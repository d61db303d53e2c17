"""Compressed pictures (JPEG, PNG, TIFF and the like), with their size checked before decoding."""

from __future__ import annotations

import io
import struct
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import cv2
import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, PpmImagePlugin
from PIL.WebPImagePlugin import WebPImageFile

from ffd_ros.files import check_file_size
from ffd_ros.images.checks import MAX_PIXELS, check_size

#: libpng's own limit, and about OpenCV's.
MAX_HEIGHT = 1_000_000

# While it is decoded: a progressive JPEG's coefficients and its pixels, or four floats.
_MOST_BYTES_A_PIXEL = 16
_FORMATS = "JPEG, PNG, TIFF, BMP, WebP or PNM"
_JPEG, _JPEG_END = b"\xff\xd8", b"\xff\xd9"
_TIFF = b"II*\0", b"MM\0*"
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_ORIENTATION = 256, 257, 274


def _tiff_tags(stream: IO[bytes]) -> dict[int, tuple[int, int]]:
    """The first picture's tags that are one whole number, each with where its value is stored.

    Pillow's reader refuses sample types that OpenCV decodes, and does not tell the places.
    """
    stream.seek(0)
    order = "<" if stream.read(4) == _TIFF[0] else ">"
    stream.seek(*struct.unpack(f"{order}I", stream.read(4)))
    tags: dict[int, tuple[int, int]] = {}
    for _ in range(*struct.unpack(f"{order}H", stream.read(2))):
        tag, kind, _, value = struct.unpack(f"{order}HHI4s", stream.read(12))
        if code := {1: "B", 3: "H", 4: "I", 8: "h", 9: "i"}.get(kind):
            tags.setdefault(tag, (struct.unpack_from(order + code, value)[0], stream.tell() - 4))
    return tags


def _tiff_size(stream: IO[bytes]) -> tuple[int, int]:
    tags = _tiff_tags(stream)
    return tags[_TIFF_WIDTH][0], tags[_TIFF_HEIGHT][0]


# Pillow's readers parse only the header. They are called directly, since Image.open would apply
# a size limit of its own.
_HEADERS: dict[tuple[bytes, ...], Callable[[IO[bytes]], tuple[int, int]]] = {
    (_JPEG,): lambda stream: JpegImagePlugin.JpegImageFile(stream).size,
    (b"\x89PNG",): lambda stream: PngImagePlugin.PngImageFile(stream).size,
    _TIFF: _tiff_size,
    (b"BM",): lambda stream: BmpImagePlugin.BmpImageFile(stream).size,
    (b"RIFF",): lambda stream: WebPImageFile(stream).size,
    (b"P2", b"P3", b"P5", b"P6"): lambda stream: PpmImagePlugin.PpmImageFile(stream).size,
}


def decode_compressed(data: Any, max_pixels: float = MAX_PIXELS) -> np.ndarray:
    """Grey or BGR(A) pixels at the file's bit depth. The data alone decides the format.

    They are as stored, which is how a calibration has them: no orientation tag turns them.
    """
    content = bytes(data)
    read_size = next((read for marks, read in _HEADERS.items() if content.startswith(marks)), None)
    if read_size is None:
        raise ValueError(f"the {len(content)} bytes are not {_FORMATS}")
    header = io.BytesIO(content)
    try:
        width, height = read_size(header)
    except MemoryError:
        raise
    except Exception as error:  # each reader has its own ways to fail on damaged data
        raise ValueError(f"the picture's header is damaged ({error})") from None
    _check_sides(width, height, max_pixels)
    try:
        if content.startswith(_JPEG) and content.rfind(_JPEG_END) < header.tell():
            return _decode_unended_jpeg(content)
        return _decode(_unturned_tiff(content) if content.startswith(_TIFF) else content)
    except ValueError:
        # A codec that runs out of memory fails just as it does on damage.
        try:
            np.empty((height, width, _MOST_BYTES_A_PIXEL), np.uint8)
        except MemoryError:
            raise ValueError(
                f"there is not enough memory for its {width}x{height} pixels"
            ) from None
        raise


def check_picture_start(start: bytes) -> None:
    """ValueError unless a file with these first bytes is of a format that can be decoded."""
    if not any(start.startswith(marks) for marks in _HEADERS):
        raise ValueError(f"its bytes are not {_FORMATS}")


def check_picture_file(path: Path) -> None:
    """ValueError if the file is a picture, of any format that Pillow knows, that is too large."""
    if not path.is_file():  # what is read from a pipe is gone
        return
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = stream.read(4)
            width, height = _tiff_size(stream) if start in _TIFF else Image.open(stream).size
    except Image.DecompressionBombError:
        raise ValueError(f"image is over the limit of {MAX_PIXELS / 1e6:g} megapixels") from None
    except Exception:  # it is no picture
        return
    _check_sides(width, height, MAX_PIXELS)
    # A video of any length may be a row of JPEGs.
    if not start.startswith(_JPEG) and any(start.startswith(marks) for marks in _HEADERS):
        check_file_size(path.stat().st_size)


def _check_sides(width: int, height: int, max_pixels: float) -> None:
    check_size(width, height, max_pixels)
    if height > MAX_HEIGHT:
        raise ValueError(
            f"image of {width}x{height} is over the limit of {MAX_HEIGHT} px in height"
        )


def _decode(content: bytes) -> np.ndarray:
    try:
        pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise ValueError("the picture's data is damaged or cut short")
    return pixels


def _decode_unended_jpeg(content: bytes) -> np.ndarray:
    """Some cameras leave out the end mark, and OpenCV 4 makes up the rest of a cut file.

    A picture is whole if more data would not change it.
    """
    pixels = _decode(content + _JPEG_END)
    if not np.array_equal(pixels, _decode(content + b"\x5a" * 64 + _JPEG_END)):
        raise ValueError("the picture's data is damaged or cut short")
    return pixels


def _unturned_tiff(content: bytes) -> bytes:
    """With the orientation set to 1, since OpenCV cannot be told to ignore TIFF's."""
    orientation, place = _tiff_tags(io.BytesIO(content)).get(_TIFF_ORIENTATION, (1, 0))
    if not 1 < orientation <= 8:
        return content
    value = content[place : place + 4].replace(bytes([orientation]), b"\x01")
    return content[:place] + value + content[place + 4 :]
