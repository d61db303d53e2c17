"""What odometry gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """The left camera's state. The world is its optical frame at the start.

    Six-vectors are translation, then rotation: along the world's axes for the pose's covariance,
    along the camera's for the velocity.
    """

    stamp: float
    pose: np.ndarray  # 4x4, camera to world
    covariance: np.ndarray
    velocity: np.ndarray
    velocity_covariance: np.ndarray


@dataclass(frozen=True)
class StereoResult:
    """What one frame gave."""

    tracks: np.ndarray  # STEREO_TRACK_DTYPE
    landmarks: np.ndarray  # LANDMARK_DTYPE
    estimate: Estimate | None  # None while tracking is lost
    status: str  # why it is lost, or how many tracks agree
