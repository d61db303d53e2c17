"""An IMU's samples, from whichever thread gets them to the one that runs odometry."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from ffd_ros.cameras.imu import ImuCalibration

_KEPT_SECONDS = 8.0  # before the newest frame
_JUMP_SECONDS = 1.0  # a stamp that goes back by more is of a new clock, and not merely late
_RANGES = np.repeat([np.inf, 70.0, 400.0], [1, 3, 3])  # beyond any sensor's, in rad/s and m/s^2


class Imu:
    """Give it to an odometry, and `add` all samples up to a frame's stamp before that frame."""

    def __init__(self, calibration: ImuCalibration) -> None:
        if not isinstance(calibration, ImuCalibration):
            raise TypeError(f"an Imu takes an ImuCalibration, not {type(calibration).__name__}")
        self.calibration = calibration
        self._waiting: deque[np.ndarray] = deque()
        #: Rows of a stamp, the angular velocity and the specific force, in rising order.
        self.samples = np.zeros((0, 7))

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
        self._waiting.append(np.hstack([stamps[..., None], gyro, accel]).reshape(-1, 7))

    def collect(self, stamp: float) -> None:
        """Bring `samples` up to date for a frame. Repeated and absurd ones are left out."""
        if not self._waiting:
            return
        new = np.concatenate([self._waiting.popleft() for _ in range(len(self._waiting))])
        kept = self.samples[self.samples[:, 0].searchsorted(stamp - _KEPT_SECONDS) :]
        if len(kept) and kept[0, 0] > stamp + _KEPT_SECONDS:  # of a clock that is ahead
            kept = kept[:0]
        samples = np.concatenate([kept, new[(np.abs(new) < _RANGES).all(axis=1)]])
        steps = np.diff(samples[:, 0])
        if (steps <= 0).any():
            samples = samples[np.append(-1, np.flatnonzero(steps < -_JUMP_SECONDS))[-1] + 1 :]
            samples = samples[np.unique(samples[:, 0], return_index=True)[1]]
        self.samples = samples

    def between(self, start: float, end: float) -> np.ndarray:
        """The samples of this time on the IMU's clock."""
        first, last = self.samples[:, 0].searchsorted((start, end))
        return self.samples[first:last]
