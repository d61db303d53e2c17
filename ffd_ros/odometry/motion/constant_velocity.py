"""The motion model that needs no sensor: the camera goes on as it did."""

from __future__ import annotations

import math

import numpy as np

from ffd_ros.cameras.poses import StampedPose, exponential
from ffd_ros.odometry.motion.model import Motion, MotionModel
from ffd_ros.odometry.results import Estimate

# A velocity may differ from the last by half of that, and by this many m/s and rad/s.
_VELOCITY_CHANGE = 1.0
_FASTEST = 10.0  # the same, for a velocity of which nothing is known
_HORIZON = 1.0  # seconds, for which a velocity is extrapolated at most
_MOST_DEVIATIONS = 1e3, np.pi  # metres and radians


class ConstantVelocity(MotionModel):
    """It always predicts, but is too vague to give a factor, a scale or a pose of its own."""

    name = "a constant velocity"

    def predict(self, last: Estimate | None, keyframe: StampedPose | None, stamp: float) -> Motion:
        """Predict from the last estimate. A stamp that has gone back counts as a second's gap."""
        if last is None:
            return Motion(self, np.eye(4), 1e-12 * np.eye(6), np.zeros(3), _FASTEST)
        interval = stamp - last.stamp if stamp > last.stamp else _HORIZON
        change = _VELOCITY_CHANGE if last.velocity.any() else _FASTEST
        speeds = [math.hypot(*part) for part in last.velocity.reshape(2, 3).tolist()]
        deviations = [(speed / 2 + change) * interval for speed in speeds]
        variances = np.minimum(deviations, _MOST_DEVIATIONS).repeat(3) ** 2
        return Motion(
            model=self,
            pose=last.pose @ exponential(last.velocity * min(interval, _HORIZON)),
            covariance=np.diag(variances),
            velocity=last.pose[:3, :3] @ last.velocity[:3],
            velocity_deviation=speeds[0] / 2 + change,
        )
