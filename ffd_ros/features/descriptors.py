"""Keypoints for OpenCV, and OpenCV's descriptors at FFD's scales."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
from ffd_ros.features.orientation import orientations
from ffd_ros.features.settings import DescriptorSettings
from ffd_ros.images.checks import check_image
from ffd_ros.images.intensity import Range, to_grey

_STEPS_PER_OCTAVE = 3
_SIFT_SIGMA = 1.6
# The keypoint scale that ORB's 31 px patch describes at full resolution.
_ORB_SCALE = 1.3
_FIELDS = {"orb": ("descriptor", np.uint8, 32), "rootsift": ("descriptor", np.float32, 128)}


def describe(
    image: np.ndarray,
    keypoints: np.ndarray,
    descriptor: str = "orb",
    value_range: Range | None = None,
) -> np.ndarray:
    """The keypoints, all and in order, with the further fields `angle` and `descriptor`.

    `descriptor` is "orb" (32 bytes, Hamming distance), "rootsift" (128 floats, Euclidean distance)
    or "none" for the angle alone. Images of more than 8 bits are scaled by `value_range`, or else
    by `measure_range`.
    """
    descriptor = DescriptorSettings(descriptor=descriptor).descriptor
    check_image(image)
    extra = [_FIELDS[descriptor]] if descriptor in _FIELDS else []
    result = np.zeros(len(keypoints), [*KEYPOINT_DTYPE.descr, ("angle", np.float32), *extra])
    if not len(keypoints):
        return result
    if max(image.shape) >= 32767:
        raise ValueError("OpenCV describes images only up to 32766 pixels a side")
    for name in KEYPOINT_DTYPE.names or ():
        result[name] = keypoints[name]
    grey = to_grey(image, value_range)
    result["angle"] = orientations(grey, result)
    if extra:
        result["descriptor"] = (_orb if descriptor == "orb" else _root_sift)(grey, result)
    return result


def to_cv_keypoints(keypoints: np.ndarray) -> list[cv2.KeyPoint]:
    """cv2.KeyPoint for each: size is twice the scale, octave is level - 1, angle -1 if unknown."""
    return _cv_keypoints(keypoints, keypoints["level"] - 1, np.full(len(keypoints), -1))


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
    # OpenCV reorders keypoints; class_id says where each one came from.
    described, rows = extractor.compute(
        grey, _cv_keypoints(keypoints, octaves, np.arange(len(keypoints)))
    )
    descriptors = np.zeros((len(keypoints), rows.shape[1]), rows.dtype)
    descriptors[[keypoint.class_id for keypoint in described]] = rows
    return descriptors


def _orb(grey: np.ndarray, keypoints: np.ndarray) -> np.ndarray:
    # ORB ignores a keypoint's size: only its octave, the pyramid level, scales the patch.
    opencv: Any = cv2
    orb = opencv.ORB_create(scaleFactor=2 ** (1 / _STEPS_PER_OCTAVE), edgeThreshold=0)
    return _compute(orb, grey, keypoints, _steps(grey, keypoints, _ORB_SCALE, 0))


def _root_sift(grey: np.ndarray, keypoints: np.ndarray) -> np.ndarray:
    # SIFT takes the window from the size, and the blur from octave and layer, packed in one number.
    octaves, layers = np.divmod(_steps(grey, keypoints, _SIFT_SIGMA, 0), _STEPS_PER_OCTAVE)
    opencv: Any = cv2
    histograms = _compute(opencv.SIFT_create(), grey, keypoints, octaves | layers << 8)
    return np.sqrt(histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1))
