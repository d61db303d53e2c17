"""An image at the size and depth at which it is matched."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.images.checks import check_range
from ffd_ros.images.holes import find_holes
from ffd_ros.images.intensity import Range, to_grey

_CLEAR_OF_HOLES = 13  # the side of the square that must have data, which is a patch's


class WorkingImage(NamedTuple):
    """8-bit grey, with at least one pixel."""

    grey: np.ndarray
    allowed: np.ndarray | None  # where a match may lie, unless that is everywhere
    stretch: np.ndarray  # the original's pixels to one of these, in x and y

    @classmethod
    def of(
        cls, image: np.ndarray, mask: np.ndarray | None, value_range: Range | None, most_pixels: int
    ) -> WorkingImage:
        """Convert a checked image and its mask, and shrink them if they have more pixels."""
        value_range = check_range(value_range)
        if not image.size:
            return cls(np.zeros((1, 1), np.uint8), None, np.ones(2))
        height, width = image.shape[:2]
        shrink = max(math.sqrt(height * width / most_pixels), 1)
        size = max(round(width / shrink), 1), max(round(height / shrink), 1)
        grey = cv2.resize(to_grey(image, value_range, mask), size, interpolation=cv2.INTER_AREA)
        allowed = None if mask is None else ~_any_within(mask == 0, size)
        holes = find_holes(image)
        if holes is not None:
            square = np.ones((_CLEAR_OF_HOLES, _CLEAR_OF_HOLES), np.uint8)
            clear = cv2.dilate(_any_within(holes, size).view(np.uint8), square) == 0
            allowed = clear if allowed is None else allowed & clear
        return cls(grey, allowed, np.divide((width, height), size))

    def to_original(self, positions: np.ndarray) -> np.ndarray:
        """n x 2 positions in the pixels of the image that this was made of."""
        return (positions + 0.5) * self.stretch - 0.5


def _any_within(flags: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """At a smaller size, the pixels that overlap any that is set."""
    full = np.where(flags, np.uint8(255), np.uint8(0))
    return cv2.resize(full, size, interpolation=cv2.INTER_AREA) > 0
