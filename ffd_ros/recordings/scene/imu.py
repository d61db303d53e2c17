"""The IMU that is carried round the courtyard."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ffd_ros.calibration.inertial import ImuFacts
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose
from ffd_ros.recordings.imu.recording import ImuRecording, Sample, samples_of
from ffd_ros.simulation.imu import simulate_imu

IMU_RATE = 200
#: The left camera's rectified frame in the IMU's, which is turned against all its axes.
IMU_FROM_RIG = (
    make_pose(np.array([0.1, -0.2, 0.6]), np.array([0.04, 0.06, -0.02])) @ BODY_FROM_OPTICAL
)
#: About a RealSense's. The scene's calibration states the defaults, which leave a margin.
NOISE = {"gyro_noise": 2e-4, "accel_noise": 2e-3, "gyro_walk": 1e-5, "accel_walk": 4e-4}
GYRO_BIAS, ACCEL_BIAS = (0.003, -0.002, 0.001), (0.06, -0.09, 0.04)


def scene_imu(path: Callable[[float], np.ndarray], lap: float, camera: np.ndarray) -> ImuRecording:
    """For a rig whose `path` repeats after `lap` seconds, and the `camera`'s pose in it."""

    def samples() -> Iterator[Sample]:
        for start in (-lap, 0.0, lap):
            rows = _lap(path, lap).copy()
            rows[:, 0] += start
            yield from samples_of(rows)

    return ImuRecording(samples, fallback=lambda: ImuFacts(IMU_FROM_RIG @ camera))


@functools.cache
def _lap(path: Callable[[float], np.ndarray], seconds: float) -> np.ndarray:
    """The biases wander by less than a tenth of the noise in a lap, so laps join without a step."""
    sensor = ImuCalibration(tuple(IMU_FROM_RIG.ravel()), **NOISE)
    samples = simulate_imu(
        path, sensor, 0.0, seconds, IMU_RATE, gyro_bias=GYRO_BIAS, accel_bias=ACCEL_BIAS
    )
    return samples.view(float).reshape(-1, 7)
