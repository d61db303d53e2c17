"""An estimate carried on by the IMU's samples, for controllers that need its rate."""

from __future__ import annotations

import dataclasses

import numpy as np

from ffd_ros.cameras.poses import propagate_covariance
from ffd_ros.odometry.inertial.factor import propagate
from ffd_ros.odometry.inertial.preintegration import preintegrate
from ffd_ros.odometry.results import Estimate

MOST_SECONDS = 0.5  # without a frame, after which the IMU alone is not passed off as odometry


def extrapolate(estimate: Estimate, samples: np.ndarray) -> Estimate | None:
    """The estimate at the last of these rows of stamp, gyro and accel, which begin before it.

    Its stamp is on the images' clock. None if the IMU is not trusted, or that is not soon after.
    """
    state = estimate.inertial
    if not (state and state.trusted and len(samples)):
        return None
    start, end = estimate.stamp + state.time_offset, float(samples[-1, 0])
    if not 0 < (interval := end - start) <= MOST_SECONDS:
        return None
    biases = np.append(state.gyro_bias, state.accel_bias)
    delta = preintegrate(samples, start, end, biases, noise=np.zeros(2))
    known = estimate.pose, state.mounting, state.velocity, state.gravity
    body, velocity = propagate(*known, delta, interval)
    pose, turning = body @ state.mounting, samples[-1, 1:4] - state.gyro_bias
    own = velocity @ body[:3, :3] + np.cross(turning, state.mounting[:3, 3])
    twist = (np.array([own, turning]) @ state.mounting[:3, :3]).ravel()
    to_world = np.kron(np.eye(2), estimate.pose[:3, :3])
    covariance = propagate_covariance(estimate.covariance, pose[:3, 3] - estimate.pose[:3, 3])
    covariance += interval**2 * to_world @ estimate.velocity_covariance @ to_world.T
    inertial = dataclasses.replace(state, velocity=velocity)
    return dataclasses.replace(
        estimate,
        stamp=estimate.stamp + interval,
        pose=pose,
        covariance=covariance,
        velocity=twist,
        inertial=inertial,
    )
