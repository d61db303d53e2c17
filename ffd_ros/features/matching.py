"""Matching described keypoints between two images."""

from __future__ import annotations

import cv2
import numpy as np

from ffd_ros.detection.keypoints import positions

_RATIO = 0.85
_RANSAC_PIXELS = 3.0
# Any four matches fit a homography, and a few more do by chance.
_LEAST_INLIERS = 12


def nearest_neighbours(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Index pairs of mutually nearest descriptors, and each one's distance over the runner-up's."""
    if min(len(first), len(second)) < 2:
        return np.empty((0, 2), int), np.empty(0)
    a, b = (np.ascontiguousarray(keypoints["descriptor"]) for keypoints in (first, second))
    kind, norm = (
        (cv2.CV_32S, cv2.NORM_HAMMING) if a.dtype == np.uint8 else (cv2.CV_32F, cv2.NORM_L2)
    )
    distances, forward = cv2.batchDistance(a, b, kind, normType=norm, K=2)
    _, backward = cv2.batchDistance(b, a, kind, normType=norm, K=1)
    nearest = forward[:, 0].astype(np.intp)
    mutual = np.flatnonzero(backward[nearest, 0] == np.arange(len(a)))
    ratios = (distances[mutual, 0] + 1e-9) / (distances[mutual, 1] + 1e-9)
    return np.stack([mutual, nearest[mutual]], axis=1), ratios


def match(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Index pairs of mutual nearest neighbours that pass the ratio test."""
    pairs, ratios = nearest_neighbours(first, second)
    return pairs[ratios < _RATIO]


def verify_homography(
    first: np.ndarray, second: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """The homography from the first image to the second, or None, and the pairs that fit it."""
    if len(pairs) >= _LEAST_INLIERS:
        a, b = positions(first)[pairs[:, 0]], positions(second)[pairs[:, 1]]
        homography, fits = cv2.findHomography(a, b, cv2.USAC_ACCURATE, _RANSAC_PIXELS, None, 10000)
        if homography is not None and fits.sum() >= _LEAST_INLIERS:
            return homography / homography[2, 2], pairs[fits.ravel() != 0]
    return None, pairs[:0]
