"""Poses with velocities and covariances.

The scatter of one frame's errors is the least of odometry's. Calibration, tracks that slide and
the renewal of landmarks add errors that last, in proportion to the way gone and the angle turned.
"""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import cross_matrix, rotation_vector
from ffd_ros.odometry.results import Estimate

_UNKNOWN = 1e6
# While lost, the camera is assumed to move by about 1 m/s and 1 rad/s, or as fast as it last did.
_LEAST_BLIND_SPEED = 1.0
# Standard deviations: shares of the way and of the turn, which keep their sign for a second.
_OF_WAY, _OF_TURN, _SECONDS = 0.007, 0.01, 1.0
# Neighbouring tracks err alike, so a pose scatters this many times as much as their number says.
_SCATTER = 2.3


class Odometer:
    """Turns the measured poses into estimates."""

    def __init__(self, stamp: float) -> None:
        """Start at the origin."""
        self.last = Estimate(stamp, np.eye(4), 1e-12 * np.eye(6), np.zeros(6), _UNKNOWN * np.eye(6))
        self._drift, self._scatter = self.last.covariance, np.zeros((6, 6))

    def advance(
        self,
        stamp: float,
        located: np.ndarray,
        adjusted: np.ndarray,
        scatter: np.ndarray,
        renewed: float,
        distrust: float,
    ) -> Estimate:
        """The next estimate, from a camera-to-world pose before and after the window's adjustment.

        `scatter` is the pose's covariance among its landmarks, along the camera's axes. For the
        share of them that is `renewed`, it becomes lasting. `distrust` scales the motion's errors.
        """
        last = self.last
        back = np.linalg.inv(located) @ last.pose
        step = -np.concatenate([back[:3, 3], rotation_vector(back)])
        interval = stamp - last.stamp if stamp > last.stamp else _SECONDS
        lengths = np.linalg.norm(step.reshape(2, 3), axis=1)
        lasting = np.diag((distrust * lengths * (_OF_WAY, _OF_TURN)).repeat(3) ** 2)
        scatter = (distrust * _SCATTER) ** 2 * scatter

        # An earlier error of rotation swings the new stretch about its start.
        carry, to_world = np.eye(6), np.zeros((6, 6))
        carry[:3, 3:] = -cross_matrix(adjusted[:3, 3] - last.pose[:3, 3])
        to_world[:3, :3] = to_world[3:, 3:] = adjusted[:3, :3]
        added = lasting * max(_SECONDS / interval, 1) + renewed * scatter
        self._drift = carry @ self._drift @ carry.T + to_world @ added @ to_world.T
        covariance = self._drift + to_world @ scatter @ to_world.T

        of_velocity = (lasting + scatter + self._scatter) / interval**2
        if stamp <= last.stamp:  # the clock went back
            of_velocity = _UNKNOWN * np.eye(6)
        self.last = Estimate(stamp, adjusted, covariance, step / interval, of_velocity)
        self._scatter = scatter
        return self.last

    def skip(self, stamp: float) -> None:
        """Keep the pose for a later time, less certain by what may have happened meanwhile."""
        last = self.last
        gap = stamp - last.stamp if stamp > last.stamp else 1.0
        speeds = np.linalg.norm(last.velocity.reshape(2, 3), axis=1).clip(_LEAST_BLIND_SPEED, None)
        spread = np.minimum(speeds * gap, (_UNKNOWN**0.5, np.pi)).repeat(3)
        self._drift = self._drift + np.diag(spread**2)
        self.last = Estimate(stamp, last.pose, self._drift, last.velocity, _UNKNOWN * np.eye(6))
