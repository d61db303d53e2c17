"""The focal length that a photograph's camera has noted."""

from __future__ import annotations

import math
import warnings
from pathlib import Path

from PIL import Image

_EXIF, _FOCAL_LENGTH_IN_35_MM_FILM = 0x8769, 0xA405
_FILM_DIAGONAL = math.hypot(36, 24)  # millimetres


def exif_focal_length(path: Path, width: int, height: int) -> float | None:
    """In pixels, for an image of this size; None unless the file gives it as for 35 mm film."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of damaged notes, and of large images
            with Image.open(path) as image:
                notes = image.getexif().get_ifd(_EXIF)
            millimetres = float(notes.get(_FOCAL_LENGTH_IN_35_MM_FILM, 0))
    except (OSError, ValueError, TypeError, SyntaxError):
        return None
    return millimetres / _FILM_DIAGONAL * math.hypot(width, height) if millimetres > 0 else None
