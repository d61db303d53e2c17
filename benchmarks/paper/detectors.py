"""The detectors under test. Each gives distinct keypoints, strongest first."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from benchmarks.features.methods import installed_learned, remembered
from ffd_ros import KEYPOINT_DTYPE, Detector
from test import reference

Detect = Callable[[np.ndarray], np.ndarray]

PAPER, ROBUST = "FFD paper", "FFD robust"
_CORNER_SCALE = 2.0  # for detectors that give none


def _opencv(
    name: str, size_per_scale: float | None, *arguments: Any, **options: Any
) -> Detect | None:
    """Sizes are divided so that every detector's finest keypoints have a scale of 1 to 2 px."""
    homes = cv2, getattr(cv2, "xfeatures2d", None)
    create = next(
        (getattr(h, f"{name}_create") for h in homes if hasattr(h, f"{name}_create")), None
    )
    if create is None:
        print(f"{name} is left out: this OpenCV does not have it\n")
        return None

    def detect(image: np.ndarray) -> np.ndarray:
        found = sorted(create(*arguments, **options).detect(image), key=lambda k: -k.response)
        # SIFT repeats a point for each of its orientations.
        sizes = {keypoint.pt: keypoint.size for keypoint in found}
        keypoints = np.zeros(len(sizes), KEYPOINT_DTYPE)
        keypoints["x"], keypoints["y"] = np.reshape(list(sizes), (-1, 2)).T
        scales = (
            np.array(list(sizes.values())) / size_per_scale if size_per_scale else _CORNER_SCALE
        )
        keypoints["scale"] = scales
        return keypoints

    return detect


def _learned(name: str) -> Detect:
    def detect(image: np.ndarray) -> np.ndarray:
        found = remembered(name)(image)
        keypoints = np.zeros(len(found), KEYPOINT_DTYPE)
        keypoints["x"], keypoints["y"], keypoints["scale"] = found["x"], found["y"], _CORNER_SCALE
        return keypoints

    return detect


def all_detectors(learned: bool = False) -> dict[str, Detect]:
    """With the paper's thresholds where it gives any; if asked, the installed networks too."""
    detectors = {
        PAPER: Detector(threads=1).detect,
        ROBUST: Detector(threads=1, profile="robust").detect,
        "SIFT": _opencv("SIFT", 2, contrastThreshold=0.025),
        "ORB": _opencv("ORB", 15.5, 1000),
        "BRISK": _opencv("BRISK", 6, 15),
        "AKAZE": _opencv("AKAZE", 3, threshold=0.0003),
        "FAST": _opencv("FastFeatureDetector", None, 10),
        "Shi-Tomasi": _opencv("GFTTDetector", None, 1000, 0.001, 1),
    }
    detectors |= {name: _learned(name) for name in installed_learned() if learned}
    return {name: detect for name, detect in detectors.items() if detect}


def gaussian_ffd(sigma: float, mu: float) -> Detect:
    """The paper's rule, in plain NumPy, on Gaussians of widths sigma, mu sigma, mu^2 sigma, ..."""

    def detect(image: np.ndarray) -> np.ndarray:
        grey = image.astype(np.float32) / 255
        coarse = [cv2.GaussianBlur(grey, (0, 0), sigma * mu**level) for level in range(6)]
        # Differences grow with ln mu; the threshold follows, so that it means the same.
        contrast = 0.05 / 3 * np.log2(mu)
        base = mu * mu * sigma * np.sqrt(2 * np.log(mu) / (mu * mu - 1))
        found = reference.keypoints_of(-np.diff(coarse, axis=0), contrast, base=base, ratio=mu)
        return found.astype(KEYPOINT_DTYPE)

    return detect
