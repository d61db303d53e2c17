"""Matching described keypoints between two images."""

from __future__ import annotations

import cv2
import numpy as np

from ffd_ros.features.hamming import BYTES, Neighbours, hamming_neighbours

_RANSAC_PIXELS = 3.0
# Any four matches fit a homography, and a few more do by chance.
_LEAST_INLIERS = 12


def match(first: np.ndarray, second: np.ndarray, *, ratio: float = 0.85) -> np.ndarray:
    """The n x 2 indices of mutual nearest neighbours that pass the ratio test, in `first`'s order.

    Args:
        first: what `describe` returned, or the descriptors alone, one a row.
        second: the same for the other image. Bytes are compared by Hamming distance, floats by
            Euclidean distance.
        ratio: the most that a match's distance may be of the runner-up's; 1 keeps all.
    """
    if not 0 < ratio <= 1:
        raise ValueError(f"ratio must be above 0 and at most 1, not {ratio!r}")
    pairs, ratios = nearest_neighbours(first, second)
    return pairs[ratios <= ratio]


def nearest_neighbours(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Index pairs of mutually nearest descriptors, and each one's distance over the runner-up's."""
    a, b = _descriptors(first, "first"), _descriptors(second, "second")
    if (a.dtype, a.shape[1]) != (b.dtype, b.shape[1]):
        raise ValueError(
            f"descriptors of {a.shape[1]} {a.dtype} cannot be matched with {b.shape[1]} {b.dtype}"
        )
    if not (len(a) and len(b)):
        return np.empty((0, 2), np.int64), np.empty(0)
    compiled = a.dtype == np.uint8 and a.shape[1] == BYTES
    forward, distances, backward = (hamming_neighbours if compiled else _opencv_neighbours)(a, b)
    mutual = np.flatnonzero(backward[forward] == np.arange(len(a)))
    # Without a runner-up nothing shows that a match stands out, which counts as a tie.
    nearest, runner_up = distances[mutual, 0], distances[mutual, min(1, len(b) - 1)]
    ratios = (nearest.astype(float) + 1e-12) / (runner_up.astype(float) + 1e-12)
    return np.stack([mutual, forward[mutual]], axis=1), ratios


def _descriptors(features: np.ndarray, name: str) -> np.ndarray:
    """A contiguous, aligned matrix of uint8 or float32."""
    if not isinstance(features, np.ndarray):
        raise TypeError(f"{name} must be a NumPy array, not {type(features).__name__}")
    if features.dtype.names and "descriptor" not in features.dtype.names:
        raise ValueError(f"{name} has no field 'descriptor': pass it through describe()")
    rows = features["descriptor"] if features.dtype.names else features
    if rows.ndim != 2 or not rows.shape[1] or (rows.dtype != np.uint8 and rows.dtype.kind != "f"):
        raise ValueError(
            f"{name} must hold a row of uint8 or floats for each descriptor, "
            f"not {rows.dtype} of shape {rows.shape}"
        )
    if rows.dtype.kind == "f" and not (np.abs(rows.astype(float)) < 1e15).all():
        raise ValueError(f"{name} holds descriptors that are NaN, infinite or beyond 1e15")
    return np.array(rows, np.uint8 if rows.dtype == np.uint8 else np.float32, order="C")


def _opencv_neighbours(a: np.ndarray, b: np.ndarray) -> Neighbours:
    binary = a.dtype == np.uint8
    kind, norm = (cv2.CV_32S, cv2.NORM_HAMMING) if binary else (cv2.CV_32F, cv2.NORM_L2)
    distances, forward = cv2.batchDistance(a, b, kind, normType=norm, K=2)
    _, backward = cv2.batchDistance(b, a, kind, normType=norm, K=1)
    return Neighbours(forward[:, 0].astype(np.int64), distances, backward[:, 0])


def fit_homography(
    first: np.ndarray, second: np.ndarray, pixel: float = 1.0
) -> tuple[np.ndarray | None, np.ndarray]:
    """The homography between n x 2 matched positions, or None, and which fit it to 3 `pixel`s."""
    if len(first) >= _LEAST_INLIERS:
        a, b, limit = first.copy(), second.copy(), _RANSAC_PIXELS * pixel
        homography, fits = cv2.findHomography(a, b, cv2.USAC_ACCURATE, limit, None, 10000)
        if homography is not None and fits.sum() >= _LEAST_INLIERS:
            return homography / homography[2, 2], fits.ravel() != 0
    return None, np.zeros(len(first), bool)
