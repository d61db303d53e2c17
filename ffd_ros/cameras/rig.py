"""A rectified pair of cameras."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.camera import Camera

#: Disparities under this many pixels still help with rotation, but give no usable depth.
LEAST_DISPARITY = 1.0

LANDMARK_DTYPE = np.dtype([*((axis, np.float32) for axis in "xyz"), ("id", np.uint32)])


@dataclass(frozen=True)
class StereoRig:
    """Two cameras from `Camera.from_calibration(..., rectified=True)`; checked when made."""

    left: Camera
    right: Camera

    def __post_init__(self) -> None:
        left, right = self.left, self.right
        if not (left.calibrated and right.calibrated):
            raise ValueError("stereo needs the calibration of both cameras")
        if (left.width, left.height) != (right.width, right.height):
            raise ValueError(
                f"the left image is {left.width}x{left.height}, "
                f"the right one {right.width}x{right.height}"
            )
        rows = zip((left.fx, left.fy, left.cy), (right.fx, right.fy, right.cy), strict=True)
        if any(left.distortion + right.distortion) or not all(
            math.isclose(a, b, abs_tol=0.1) for a, b in rows
        ):
            raise ValueError("the pair is not rectified: both P need the same fx, fy and cy")
        if self.baseline <= 0:
            raise ValueError(
                f"the baseline is {self.baseline + 0:g} m: the right camera's P[3] must be "
                "-fx times the baseline; are left and right swapped?"
            )

    @property
    def baseline(self) -> float:
        """Metres from the left camera to the right one."""
        return self.right.position - self.left.position

    def disparities(self, tracks: np.ndarray) -> np.ndarray:
        """In pixels, 0 at infinity; NaN for tracks without a match."""
        return (tracks["u"] - self.left.cx) - (tracks["right_u"] - self.right.cx)

    def triangulate(self, tracks: np.ndarray, offset: float = 0.0) -> np.ndarray:
        """The matched tracks in metres, in the left optical frame, as LANDMARK_DTYPE.

        `offset` pixels are added to every disparity.
        """
        disparities = self.disparities(tracks) + offset
        near = disparities >= LEAST_DISPARITY
        tracks = tracks[near]
        landmarks = np.zeros(len(tracks), LANDMARK_DTYPE)
        landmarks["id"] = tracks["id"]
        landmarks["z"] = depth = self.left.fx * self.baseline / disparities[near]
        landmarks["x"], landmarks["y"] = tracks["x"] * depth, tracks["y"] * depth
        return landmarks
