"""What a user would write with OpenCV alone."""

from __future__ import annotations

import cv2
import numpy as np

_POINTS, _SPACING = 300, 15


class Baseline:
    """goodFeaturesToTrack and Lucas-Kanade at OpenCV's defaults, with a 0.5 px backward check."""

    def __init__(self) -> None:
        self._ids, self._points = np.zeros(0, int), np.zeros((0, 2), np.float32)
        self._image, self._count = np.zeros((0, 0), np.uint8), 0

    def __call__(self, image: np.ndarray, stamp: float) -> tuple[np.ndarray, np.ndarray]:
        """Follow, then top up."""
        if len(self._points):
            ends, forth, _ = cv2.calcOpticalFlowPyrLK(self._image, image, self._points, None)
            starts, back, _ = cv2.calcOpticalFlowPyrLK(image, self._image, ends, None)
            ends, starts = ends.reshape(-1, 2), starts.reshape(-1, 2)
            good = (forth & back).ravel().astype(bool) & (
                np.hypot(*(starts - self._points).T) < 0.5
            )
            good &= ((ends >= 0) & (ends < image.shape[::-1])).all(axis=1)
            self._ids, self._points = self._ids[good], ends[good]
        if len(self._points) < _POINTS:
            free = np.full_like(image, 255)
            for point in self._points.astype(int).tolist():
                cv2.circle(free, point, _SPACING, 0, cv2.FILLED)
            new = cv2.goodFeaturesToTrack(
                image, _POINTS - len(self._points), 0.01, _SPACING, mask=free
            )
            if new is not None:
                self._ids = np.append(self._ids, self._count + np.arange(len(new)))
                self._points = np.vstack([self._points, new.reshape(-1, 2)])
                self._count += len(new)
        self._image = image
        return self._ids, self._points


def shi_tomasi(grey: np.ndarray) -> np.ndarray:
    """Seeds for our tracker that owe nothing to FFD."""
    corners = cv2.goodFeaturesToTrack(grey, 3000, 0.005, 5)
    return np.zeros((0, 2)) if corners is None else corners.reshape(-1, 2)
