"""Keeping odom's z against gravity. No ROS is needed here."""

from __future__ import annotations

import enum

import numpy as np

from ffd_ros.cameras.poses import cross_matrix, rotate_covariance
from ffd_ros.odometry.results import Estimate
from ffd_ros.ros.outputs.odom_frame import State

_STEEP = 0.95  # the sine of an elevation, above which an axis gives no heading


class _Gravity(enum.Enum):
    """How far gravity has been used to level odom."""

    UNKNOWN = enum.auto()
    GUESSED = enum.auto()  # It comes from an IMU that is not trusted yet.
    SETTLED = enum.auto()  # It was trusted, or the guess was taken back.


class Levelling:
    """Turns odom about the present position, so that this never jumps.

    Gravity is followed from its first guess. A guess that the IMU does not live to confirm is
    taken back, as its mounting may have been wrong; from then on only trusted gravity counts.
    """

    def __init__(self) -> None:
        self._correction = np.eye(4)  # from the odom that is not level
        self._gravity = _Gravity.UNKNOWN
        self._settled_rotation: np.ndarray | None = None
        self._axis = 0  # which keeps its heading: x, or y if the view began straight up or down

    def level(self, state: State, estimate: Estimate) -> State:
        """Take each state that was made from an estimate, in order."""
        inertial = estimate.inertial
        rotation = self._settled_rotation
        if inertial and (inertial.trusted or self._gravity is not _Gravity.SETTLED):
            up = -state.camera[:3, :3] @ estimate.pose[:3, :3].T @ inertial.gravity
            if 0 < (length := np.linalg.norm(up)) < np.inf:
                rotation = self._upright(up / length)
                self._gravity = _Gravity.SETTLED if inertial.trusted else _Gravity.GUESSED
        elif self._gravity is _Gravity.GUESSED:
            rotation = np.eye(3)
            self._gravity = _Gravity.SETTLED
        if self._gravity is _Gravity.SETTLED:
            self._settled_rotation = rotation
        if rotation is None:
            return state
        correction = self._correction
        correction[:3, 3] += (correction[:3, :3] - rotation) @ state.pose[:3, 3]
        correction[:3, :3] = rotation
        return state._replace(
            pose=correction @ state.pose,
            covariance=rotate_covariance(state.covariance, correction),
            camera=correction @ state.camera,
        )

    def _upright(self, up: np.ndarray) -> np.ndarray:
        if abs(up[self._axis]) > _STEEP:
            self._axis = 1 - self._axis
        kept = np.eye(3)[self._axis] - up[self._axis] * up
        kept /= np.linalg.norm(kept)
        across = cross_matrix(up) @ kept
        return np.array([-across, kept, up] if self._axis else [kept, across, up])
