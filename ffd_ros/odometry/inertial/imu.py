"""An IMU's samples, from whichever thread gets them to the one that runs odometry."""

from __future__ import annotations

from typing import Any

import numpy as np

from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.cameras.samples import StampedSamples

_KEPT_SECONDS = 8.0  # before the newest frame
#: Readings that no sensor gives, in rad/s and m/s^2.
IMU_LIMITS = np.repeat([70.0, 400.0], 3)


class Imu:
    """Give it to an odometry, and `add` all samples up to a frame's stamp before that frame."""

    def __init__(self, calibration: ImuCalibration) -> None:
        if not isinstance(calibration, ImuCalibration):
            raise TypeError(f"an Imu takes an ImuCalibration, not {type(calibration).__name__}")
        self.calibration = calibration
        self._buffer = StampedSamples(IMU_LIMITS, _KEPT_SECONDS)

    @property
    def samples(self) -> np.ndarray:
        """Rows of a stamp, the angular velocity and the specific force, in rising order."""
        return self._buffer.rows

    def add(self, stamp: Any, gyro: Any, accel: Any) -> None:
        """Take one sample, or n of them as arrays: seconds, rad/s and m/s^2. Any thread may."""
        stamps, gyro, accel = (np.asarray(each, float) for each in (stamp, gyro, accel))
        if not (stamps.size or gyro.size or accel.size):
            return
        if stamps.ndim > 1 or not gyro.shape == accel.shape == (*stamps.shape, 3):
            raise ValueError(
                "gyro and accel need three numbers for each stamp, but the shapes of the three "
                f"are {stamps.shape}, {gyro.shape} and {accel.shape}"
            )
        self._buffer.add(np.hstack([stamps[..., None], gyro, accel]).reshape(-1, 7))

    def collect(self, stamp: float) -> None:
        """Bring `samples` up to date for a frame. Repeated and absurd ones are left out."""
        self._buffer.collect(stamp)

    def between(self, start: float, end: float) -> np.ndarray:
        """The samples of this time on the IMU's clock."""
        return self._buffer.between(start, end)
