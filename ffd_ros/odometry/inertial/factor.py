"""The IMU's residual between two poses of the camera, and its Jacobian (Forster et al. 2017).

With the IMU's rotations R, positions p and velocities v in the world, gravity g, the interval T,
and the preintegrated dR, dv and dp, these errors are zero but for noise:

    Log(R_j (R_i dR)^T),    v_j - v_i - g T - R_i dv,    p_j - p_i - v_i T - g T^2 / 2 - R_i dp.

Gravity is an unknown, so the world need not be level, and the last two are linear in p, v and g.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import cross_matrix, make_pose, rotation_vector
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.preintegration import Preintegration, preintegrate

GRAVITY = 9.81
#: The inertial state: the IMU's velocity, its biases, gravity, a rotation vector that corrects the
#: mounting, and the time offset (Qin and Shen 2018).
VELOCITY, BIASES, DOWN, MOUNTING = np.s_[:3], np.s_[3:9], np.s_[9:12], np.s_[12:15]
OFFSET, STATE = 15, 16
#: A Jacobian's further columns: the two poses. That by v_j is the identity in the middle rows.
BEFORE, AFTER = np.s_[16:22], np.s_[22:28]

_SHIFT = 0.008  # seconds, over which the derivative by the time offset is taken
_EYE = np.eye(3)


class Factor(NamedTuple):
    """Rows are as in `Preintegration`, along the world's axes."""

    pose: np.ndarray  # the camera's at the end, by the IMU alone
    velocity: np.ndarray  # the IMU's, likewise; `errors` are for this v_j
    errors: np.ndarray
    jacobian: np.ndarray
    covariance: np.ndarray


def mounting(imu: Imu, state: np.ndarray) -> np.ndarray:
    """The camera's pose in the IMU's frame, as it has been refined."""
    pose = make_pose(state[MOUNTING], np.zeros(3)) @ imu.calibration.pose
    pose[:3, 3] = imu.calibration.pose[:3, 3]
    return pose


def propagate(
    pose: np.ndarray,
    camera: np.ndarray,
    velocity: np.ndarray,
    gravity: np.ndarray,
    delta: Preintegration,
    interval: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The IMU's pose and velocity after a motion, from the `camera`'s mounting and its `pose`."""
    first, fall, body = pose[:3, :3] @ camera[:3, :3].T, gravity * interval, np.eye(4)
    body[:3, :3] = first @ delta.rotation
    body[:3, 3] = pose[:3, 3] + first @ (delta.position - camera[:3, 3])
    body[:3, 3] += (velocity + fall / 2) * interval
    return body, velocity + fall + first @ delta.velocity


def factor(
    imu: Imu,
    noise: np.ndarray,
    state: np.ndarray,
    stamps: tuple[float, float],
    before: np.ndarray,
    after: np.ndarray | None = None,
) -> Factor:
    """From the camera's pose and the state at the first stamp. Without `after`, it predicts."""
    start, end = stamps[0] + state[OFFSET], stamps[1] + state[OFFSET]
    delta = preintegrate(imu.samples, start, end, state[BIASES], noise)
    camera, interval = mounting(imu, state), stamps[1] - stamps[0]
    first, arm = before[:3, :3] @ camera[:3, :3].T, camera[:3, 3]
    gained, moved = first @ delta.velocity, first @ delta.position
    body, velocity = propagate(before, camera, state[VELOCITY], state[DOWN], delta, interval)
    second, errors = body[:3, :3], np.zeros(9)
    if after is not None:
        second = after[:3, :3] @ camera[:3, :3].T
        errors[:3] = rotation_vector(second @ body[:3, :3].T)
        errors[6:] = after[:3, 3] - second @ arm - body[:3, 3]

    # The errors turn with R_i, which keeps the cost free of the world's orientation.
    levers = cross_matrix(
        np.array([errors[:3], gained, errors[6:] + moved - first @ arm, second @ arm])
    )
    by_first = levers[:3].reshape(9, 3)
    by_first[:3] -= _EYE
    by_second, turn = np.concatenate([_EYE, 0 * _EYE, levers[3]]), np.zeros((9, 9))
    turn[:3, :3] = turn[3:6, 3:6] = turn[6:, 6:] = first
    jacobian = _CONSTANT + interval * _LINEAR + interval**2 * _SQUARE
    jacobian[:, BIASES] = -turn @ delta.by_biases
    jacobian[:, MOUNTING] = -by_first @ first - by_second @ second
    jacobian[:, 19:22], jacobian[:, 25:] = by_first, by_second
    if after is not None:
        jacobian[:, OFFSET] = -turn @ _by_offset(imu, start, end, state[BIASES], noise)
    return Factor(body @ camera, velocity, errors, jacobian, turn @ delta.covariance @ turn.T)


def _by_offset(
    imu: Imu, start: float, end: float, biases: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """By central differences. While the angular velocity stays within its noise, nothing shows."""
    early, late = (
        preintegrate(imu.samples, start + s, end + s, biases, noise) for s in (-_SHIFT, _SHIFT)
    )
    slopes = _difference(late, early) / (2 * _SHIFT)
    return slopes * (slopes[:3] @ slopes[:3] > 16 * noise[0] ** 2 / _SHIFT)


def _difference(first: Preintegration, second: Preintegration) -> np.ndarray:
    turn = rotation_vector(first.rotation @ second.rotation.T)
    return np.concatenate(
        [turn, first.velocity - second.velocity, first.position - second.position]
    )


_CONSTANT, _LINEAR, _SQUARE = np.zeros((3, 9, 28))
_CONSTANT[3:6, VELOCITY] = _CONSTANT[6:, 16:19] = _LINEAR[3:6, DOWN] = _LINEAR[6:, VELOCITY] = -_EYE
_CONSTANT[6:, 22:25], _SQUARE[6:, DOWN] = _EYE, -_EYE / 2
