"""Image files."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from ffd_ros.files import read_bytes, replacing, user_path
from ffd_ros.images.compressed import check_picture_file, check_picture_start, decode_compressed

_LONGEST_SIDES = {".jpg": 65_500, ".jpeg": 65_500, ".webp": 16_383}


def read_image(path: str | Path) -> np.ndarray:
    """An image file as grey or BGR(A), at its own bit depth and as it is stored: not turned."""

    def check_start(start: bytes) -> None:
        check_picture_start(start)
        check_picture_file(user_path(path))  # a TIFF may have its header at its end

    data = read_bytes(path, check_start=check_start)
    try:
        return decode_compressed(data)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise ValueError(f"cannot read {path}: there is not enough memory") from None


def check_picture_name(path: str | Path) -> None:
    """ValueError unless the suffix names a format that `write_image` knows."""
    suffix = Path(path).suffix
    if not (suffix[1:].isascii() and suffix[1:].isalnum() and cv2.haveImageWriter(suffix)):
        raise ValueError(f"cannot write {path}: give it a suffix like .png or .jpg")


def write_image(path: str | Path, image: np.ndarray) -> None:
    """Save an image in the format that its suffix names."""
    check_picture_name(path)
    suffix, (height, width) = Path(path).suffix.lower(), image.shape[:2]
    failure = f"cannot write {path}: {suffix} cannot hold this image of {width}x{height}"
    if max(width, height) > _LONGEST_SIDES.get(suffix, max(width, height)):
        raise ValueError(f"{failure}, only {_LONGEST_SIDES[suffix]} px a side")
    try:
        encoded, data = cv2.imencode(suffix, image)
    except cv2.error:
        encoded = False
    if not encoded:
        raise ValueError(failure)
    with replacing(path) as temporary:
        temporary.write_bytes(data.tobytes())
