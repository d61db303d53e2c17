"""Image files."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from ffd_ros.files import read_bytes, replacing
from ffd_ros.images.compressed import decode_compressed


def read_image(path: str | Path) -> np.ndarray:
    """An image file as grey or BGR(A), at its own bit depth."""
    data = read_bytes(path)
    try:
        return decode_compressed(data)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def write_image(path: str | Path, image: np.ndarray) -> None:
    """Save an image in the format that its suffix names."""
    try:
        data = cv2.imencode(Path(path).suffix, image)[1]
    except cv2.error:
        raise ValueError(f"cannot write {path}: give it a suffix like .png or .jpg") from None
    with replacing(path) as temporary:
        temporary.write_bytes(data.tobytes())
