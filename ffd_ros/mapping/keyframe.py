"""What a map keeps of a view: its features, and where odometry had the camera."""

from __future__ import annotations

import dataclasses

import numpy as np

from ffd_ros.cameras.poses import propagate_covariance
from ffd_ros.registration.features import Features


@dataclasses.dataclass(frozen=True, eq=False)
class Keyframe:
    """What odometry hands to a map. Its world is about level, with z up."""

    stamp: int  # nanoseconds
    features: Features
    pose: np.ndarray  # 4x4, the optical frame in odometry's world
    #: Of the motion since odometry last started, along the world's axes. It is zero at such a
    #: start, and otherwise that of the keyframe before, propagated, plus that of the step.
    covariance: np.ndarray
    down: np.ndarray  # gravity's direction along the camera's axes; zero without a trusted IMU
    image: bytes = b""  # as JPEG
    start: int = 0  # the stamp at which odometry last started
    segment: int = 0  # odometry's number for the path since then
    depths: np.ndarray | None = None  # a small image of the whole view: millimetres, or 0
    mounting: np.ndarray | None = None  # 4x4, the optical frame in the robot's base, if known

    @property
    def view(self) -> Features:
        """Its features with their image."""
        return dataclasses.replace(self.features, image=self.image)

    def step_covariance(self, pose: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """That of odometry's motion from this keyframe to a later pose with its covariance."""
        return covariance - propagate_covariance(self.covariance, (pose - self.pose)[:3, 3])
