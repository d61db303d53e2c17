"""The samples of an IMU that is carried along a path."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ffd_ros.cameras.imu import IMU_DTYPE, ImuCalibration

GRAVITY = 9.81  # m / s^2
_STEP = 1e-3  # seconds, of the central differences


def simulate_imu(
    path: Callable[[float], np.ndarray],
    calibration: ImuCalibration,
    start: float,
    end: float,
    rate: float = 200.0,
    *,
    gyro_bias: Sequence[float] = (0.0, 0.0, 0.0),
    accel_bias: Sequence[float] = (0.0, 0.0, 0.0),
    seed: int = 0,
) -> np.ndarray:
    """Samples of IMU_DTYPE, from `start` until before `end` on the camera's clock.

    `path` gives the camera's pose at any second, in a world with z up. The calibration gives the
    mounting, the offset that is added to the stamps, and the noise, which may be 0. The biases
    wander from the values that are given.
    """
    times = start + np.arange(max(round((end - start) * rate), 0)) / rate
    poses = [[path(time + step) for time in times.tolist()] for step in (-_STEP, 0.0, _STEP)]
    before, now, after = np.reshape(poses, (3, -1, 4, 4)) @ np.linalg.inv(calibration.pose)
    turn = before[:, :3, :3].transpose(0, 2, 1) @ after[:, :3, :3]
    force = (before - 2 * now + after)[:, :3, 3] / _STEP**2 + (0, 0, GRAVITY)

    samples = np.empty(len(times), IMU_DTYPE)
    samples["stamp"] = times + calibration.time_offset
    samples["gyro"] = (turn - turn.transpose(0, 2, 1))[:, (2, 0, 1), (1, 2, 0)] / (4 * _STEP)
    samples["accel"] = np.einsum("nji,nj->ni", now[:, :3, :3], force)
    rng = np.random.default_rng(seed)
    for name, bias, noise, walk in (
        ("gyro", gyro_bias, calibration.gyro_noise, calibration.gyro_walk),
        ("accel", accel_bias, calibration.accel_noise, calibration.accel_walk),
    ):
        white, steps = rng.standard_normal((2, len(times), 3))
        samples[name] += bias + noise * rate**0.5 * white + walk / rate**0.5 * steps.cumsum(axis=0)
    return samples
