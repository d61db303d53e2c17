"""The IMU's residual between two poses of the camera, and its Jacobian (Forster et al. 2017).

With the IMU's rotations R, positions p and velocities v in the world, gravity g, the interval T,
and the preintegrated dR, dv and dp, these errors are zero but for noise:

    Log(R_j (R_i dR)^T),    v_j - v_i - g T - R_i dv,    p_j - p_i - v_i T - g T^2 / 2 - R_i dp.

Gravity is an unknown, so the world need not be level, and the last two are linear in p, v and g.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import StampedPose, cross_matrix, make_pose, rotation_vector
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.preintegration import Preintegration, preintegrate

GRAVITY = 9.81
GRAVITY_DEVIATION = 0.03  # m/s^2, from the equator to the poles
#: The inertial state: the IMU's velocity, its biases, gravity, a rotation vector that corrects the
#: mounting, and the time offset (Qin and Shen 2018).
VELOCITY, BIASES, DOWN, MOUNTING = np.s_[0:3], np.s_[3:9], np.s_[9:12], np.s_[12:15]
GYRO_BIAS, ACCEL_BIAS = np.s_[3:6], np.s_[6:9]
TIME_OFFSET, STATE = 15, 16
#: What is known of the state before any motion, as standard deviations in its order.
DEVIATIONS = np.append(np.repeat([10.0, 0.1, 0.2, 5.0, 0.03], 3), 0.04)
#: A Jacobian's further columns: the two poses. That by v_j is the identity in the velocity's rows.
BEFORE, AFTER = np.s_[16:22], np.s_[22:28]
#: A residual's rows, and those of the pose in the order of its step.
ROTATION_ROWS, VELOCITY_ROWS, POSITION_ROWS = np.s_[0:3], np.s_[3:6], np.s_[6:9]
POSE_ROWS = np.r_[POSITION_ROWS, ROTATION_ROWS]

_SHIFT = 0.008  # seconds, over which the derivative by the time offset is taken
_EYE = np.eye(3)


class ImuResidual(NamedTuple):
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


def imu_residual(
    imu: Imu,
    noise: np.ndarray,
    state: np.ndarray,
    keyframe: StampedPose,
    stamp: float,
    after: np.ndarray | None = None,
) -> ImuResidual:
    """From a keyframe and its state to the pose `after` at a stamp. Without that, it predicts."""
    before = keyframe.pose
    start, end = keyframe.stamp + state[TIME_OFFSET], stamp + state[TIME_OFFSET]
    delta = preintegrate(imu.samples, start, end, state[BIASES], noise)
    camera, interval = mounting(imu, state), stamp - keyframe.stamp
    first, arm = before[:3, :3] @ camera[:3, :3].T, camera[:3, 3]
    gained, moved = first @ delta.velocity, first @ delta.position
    body, velocity = propagate(before, camera, state[VELOCITY], state[DOWN], delta, interval)
    second, errors = body[:3, :3], np.zeros(9)
    if after is not None:
        second = after[:3, :3] @ camera[:3, :3].T
        errors[ROTATION_ROWS] = rotation_vector(second @ body[:3, :3].T)
        errors[POSITION_ROWS] = after[:3, 3] - second @ arm - body[:3, 3]

    # The errors turn with R_i, which keeps the cost free of the world's orientation.
    half_error = cross_matrix(errors[ROTATION_ROWS]) / 2
    lever = errors[POSITION_ROWS] + moved - first @ arm
    by_first = np.concatenate([half_error - _EYE, cross_matrix(gained), cross_matrix(lever)])
    by_second = np.concatenate([_EYE - half_error, 0 * _EYE, cross_matrix(second @ arm)])
    turn = np.zeros((9, 9))
    turn[:3, :3] = turn[3:6, 3:6] = turn[6:, 6:] = first
    jacobian = _CONSTANT + interval * _LINEAR + interval**2 * _SQUARE
    jacobian[:, BIASES] = -turn @ delta.by_biases
    jacobian[:, MOUNTING] = -by_first @ first - by_second @ second
    jacobian[:, BEFORE][:, 3:] = by_first
    jacobian[:, AFTER][:, 3:] = by_second
    if after is not None:
        jacobian[:, TIME_OFFSET] = -turn @ _by_offset(imu, start, end, state[BIASES], noise)
    return ImuResidual(body @ camera, velocity, errors, jacobian, turn @ delta.covariance @ turn.T)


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


# The Jacobian's terms by the velocity, gravity and the positions, by their power of the interval.
_CONSTANT, _LINEAR, _SQUARE = np.zeros((3, 9, AFTER.stop))
_CONSTANT[VELOCITY_ROWS, VELOCITY] = -_EYE
_CONSTANT[POSITION_ROWS, BEFORE][:, :3] = -_EYE
_CONSTANT[POSITION_ROWS, AFTER][:, :3] = _EYE
_LINEAR[VELOCITY_ROWS, DOWN] = -_EYE
_LINEAR[POSITION_ROWS, VELOCITY] = -_EYE
_SQUARE[POSITION_ROWS, DOWN] = -_EYE / 2
