"""Masks from image files."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from ffd_ros.images.files import read_image


class MaskFile:
    """An image that is black or transparent where there must be no keypoints."""

    def __init__(self, path: str | Path) -> None:
        image = read_image(path)
        if image.ndim == 3:
            opaque = image[..., 3] != 0 if image.shape[2] == 4 else True
            image = image[..., :3].max(axis=2) * opaque
        # Half the brightest value divides the two, which also undoes JPEG's ringing.
        self._original = self._fitted = (image > image.max() / 2).astype(np.uint8)
        if not self._original.any():
            raise ValueError(f"mask {path} is black all over, which allows no keypoints")
        self.size: tuple[int, int] = image.shape[1], image.shape[0]

    def fit(self, width: int, height: int) -> np.ndarray:
        """The mask, stretched to an image's size."""
        if self._fitted.shape != (height, width):
            self._fitted = cv2.resize(
                self._original, (width, height), interpolation=cv2.INTER_NEAREST
            )
        return self._fitted
