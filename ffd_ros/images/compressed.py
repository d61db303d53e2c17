"""Compressed pictures (JPEG, PNG, TIFF and the like), with their size checked before decoding."""

from __future__ import annotations

import io
from typing import Any

import cv2
import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, PpmImagePlugin, TiffImagePlugin
from PIL.WebPImagePlugin import WebPImageFile

from ffd_ros.images.checks import MAX_PIXELS, check_size

_TIFF_WIDTH, _TIFF_HEIGHT = 256, 257


def _tiff_size(stream: io.BytesIO) -> tuple[int, int]:
    # Only the tags: Pillow's full reader refuses sample types that OpenCV decodes.
    tags = TiffImagePlugin.ImageFileDirectory_v2(stream.read(8))
    stream.seek(tags.next or 0)
    tags.load(stream)
    return tags[_TIFF_WIDTH], tags[_TIFF_HEIGHT]


# Pillow's readers parse only the header. They are called directly, since Image.open would apply
# a size limit of its own.
_HEADERS: dict[tuple[bytes, ...], Any] = {
    (b"\xff\xd8",): lambda stream: JpegImagePlugin.JpegImageFile(stream).size,
    (b"\x89PNG",): lambda stream: PngImagePlugin.PngImageFile(stream).size,
    (b"II*\0", b"MM\0*"): _tiff_size,
    (b"BM",): lambda stream: BmpImagePlugin.BmpImageFile(stream).size,
    (b"RIFF",): lambda stream: WebPImageFile(stream).size,
    (b"P2", b"P3", b"P5", b"P6"): lambda stream: PpmImagePlugin.PpmImageFile(stream).size,
}


def decode_compressed(data: Any, max_pixels: float = MAX_PIXELS) -> np.ndarray:
    """Grey or BGR(A) pixels at the file's bit depth. The data alone decides the format."""
    content = bytes(data)
    read_size = next((read for marks, read in _HEADERS.items() if content.startswith(marks)), None)
    if read_size is None:
        raise ValueError(f"the {len(content)} bytes are not JPEG, PNG, TIFF, BMP, WebP or PNM")
    try:
        width, height = read_size(io.BytesIO(content))
    except Exception as error:  # each reader has its own ways to fail on damaged data
        raise ValueError(f"the picture's header is damaged ({error})") from None
    check_size(width, height, max_pixels)
    try:
        pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise ValueError("the picture's data is damaged or cut short")
    return pixels
