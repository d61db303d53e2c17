"""Keypoints for OpenCV, and OpenCV's descriptors at FFD's scales."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np

from ffd_ros.detection.keypoints import KEYPOINT_DTYPE

_STEPS_PER_OCTAVE = 3
_SIFT_SIGMA = 1.6
# The keypoint scale that ORB's 31 px patch describes at full resolution.
_ORB_SCALE = 1.3
_SHORTEST_SIDE, _LONGEST_SIDE = 8, 32766
_FIELDS = "x", "y", "scale", "response", "level"


def to_cv_keypoints(keypoints: np.ndarray) -> list[cv2.KeyPoint]:
    """cv2.KeyPoint for each: size is twice the scale, octave is level - 1, angle -1 if unknown."""
    names = (keypoints.dtype.names or ()) if isinstance(keypoints, np.ndarray) else ()
    if not set(_FIELDS) <= set(names) or keypoints.ndim != 1:
        raise TypeError(
            f"keypoints must be a flat NumPy array with the fields {', '.join(_FIELDS)}"
        )
    return _cv_keypoints(keypoints, keypoints["level"] - 1, np.full(len(keypoints), -1))


def from_cv_keypoints(keypoints: Iterable[cv2.KeyPoint]) -> np.ndarray:
    """An array of KEYPOINT_DTYPE, in order: scale is half the size, and level is octave + 1.

    The anisotropy is 0. The angle is left out, since `describe` finds its own.
    """
    if not isinstance(keypoints, Iterable):
        raise TypeError(f"keypoints must be a list of cv2.KeyPoint, not {type(keypoints).__name__}")
    rows = []
    for keypoint in keypoints:
        if not isinstance(keypoint, cv2.KeyPoint):
            raise TypeError(f"each keypoint must be a cv2.KeyPoint, not {type(keypoint).__name__}")
        # SIFT keeps its octave in the lowest byte, with a sign: -1 is its doubled image.
        octave = (keypoint.octave + 128) % 256 - 128
        rows.append((*keypoint.pt, keypoint.size / 2, keypoint.response, 0, max(octave, 0) + 1))
    return np.array(rows, KEYPOINT_DTYPE)


def _cv_keypoints(keypoints: np.ndarray, octaves: np.ndarray, ids: np.ndarray) -> list[Any]:
    oriented = "angle" in (keypoints.dtype.names or ())
    angles = np.degrees(keypoints["angle"]) % 360 if oriented else np.full(len(keypoints), -1.0)
    columns = keypoints["x"], keypoints["y"], 2 * keypoints["scale"], angles, keypoints["response"]
    return list(map(cv2.KeyPoint, *(column.tolist() for column in (*columns, octaves, ids))))


def _steps(grey: np.ndarray, keypoints: np.ndarray, base: float, lowest: int) -> np.ndarray:
    """Each scale in thirds of an octave above `base`, as far as the image can be shrunk."""
    highest = max(0, int(_STEPS_PER_OCTAVE * np.log2(min(grey.shape) / 8)))
    steps = np.rint(_STEPS_PER_OCTAVE * np.log2(keypoints["scale"] / base))
    return steps.clip(lowest, highest).astype(int)


def _compute(extractor: Any, grey: np.ndarray, keypoints: np.ndarray, octaves: Any) -> np.ndarray:
    if max(grey.shape) > _LONGEST_SIDE:
        raise ValueError(
            f"orb and rootsift take images of up to {_LONGEST_SIDE} pixels a side; ffd takes any"
        )
    # Some versions of SIFT write beyond their buffers if the window or the image is tiny.
    if min(grey.shape) < _SHORTEST_SIDE:
        grey = np.pad(grey, [(0, max(_SHORTEST_SIDE - side, 0)) for side in grey.shape], "edge")
    # OpenCV reorders keypoints; class_id says where each one came from.
    described, rows = extractor.compute(
        grey, _cv_keypoints(keypoints, octaves, np.arange(len(keypoints)))
    )
    descriptors = np.zeros((len(keypoints), rows.shape[1]), rows.dtype)
    descriptors[[keypoint.class_id for keypoint in described]] = rows
    return descriptors


def orb(grey: np.ndarray, keypoints: np.ndarray) -> np.ndarray:
    """ORB's 32 bytes for keypoints with an angle, inside an 8-bit image."""
    # ORB ignores a keypoint's size: only its octave, the pyramid level, scales the patch.
    opencv: Any = cv2
    extractor = opencv.ORB_create(scaleFactor=2 ** (1 / _STEPS_PER_OCTAVE), edgeThreshold=0)
    return _compute(extractor, grey, keypoints, _steps(grey, keypoints, _ORB_SCALE, 0))


def root_sift(grey: np.ndarray, keypoints: np.ndarray) -> np.ndarray:
    """RootSIFT's 128 floats for the same."""
    # SIFT takes the window from the size, and the blur from octave and layer, packed in one number.
    octaves, layers = np.divmod(_steps(grey, keypoints, _SIFT_SIGMA, 0), _STEPS_PER_OCTAVE)
    opencv: Any = cv2
    histograms = _compute(opencv.SIFT_create(), grey, keypoints, octaves | layers << 8)
    return np.sqrt(histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1))
