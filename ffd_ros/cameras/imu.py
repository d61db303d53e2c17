"""An IMU beside a camera: its calibration, and its samples as frames carry them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.poses import checked_pose

#: Seconds on the IMU's clock, radians a second, and m/s^2 with gravity's reaction, as in REP 145.
IMU_DTYPE = np.dtype([("stamp", float), ("gyro", float, 3), ("accel", float, 3)])
#: How every sentence begins that tells why odometry goes without its IMU.
NOT_USED = "the IMU is not used, as "
#: Seconds by which the stated time offset may be wrong, and still be found.
MOST_TIME_OFFSET = 1.05


@dataclass(frozen=True)
class ImuCalibration:
    """An IMU's mounting, time offset and noise.

    The noise figures are Kalibr's. Their defaults suit a RealSense, an OAK or a ZED.
    """

    #: 4x4, row by row: the (left) camera's optical frame in the IMU's, Kalibr's T_imu_cam.
    mounting: tuple[float, ...]
    #: Seconds to add to an image's stamp to get the IMU's, Kalibr's timeshift_cam_imu.
    time_offset: float = 0.0
    gyro_noise: float = 1e-3  # rad / s / sqrt(Hz)
    accel_noise: float = 1e-2  # m / s^2 / sqrt(Hz)
    gyro_walk: float = 1e-4  # rad / s^2 / sqrt(Hz)
    accel_walk: float = 3e-3  # m / s^3 / sqrt(Hz)

    def __post_init__(self) -> None:
        pose = checked_pose(self.mounting, "the IMU's mounting")
        object.__setattr__(self, "mounting", tuple(pose.ravel().tolist()))
        if not math.isfinite(self.time_offset):
            raise ValueError(f"the IMU's time offset must be finite, not {self.time_offset}")
        for name in ("gyro_noise", "accel_noise", "gyro_walk", "accel_walk"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"the IMU's {name} must be 0 or more, not {getattr(self, name)}")

    @property
    def pose(self) -> np.ndarray:
        """The mounting as a matrix."""
        return np.reshape(self.mounting, (4, 4))


@dataclass(frozen=True)
class ImuReadings:
    """What a camera's IMU adds to a frame."""

    #: All samples that came since the last frame's, as IMU_DTYPE. They reach beyond the frame.
    samples: np.ndarray
    calibration: ImuCalibration | None
    #: Why the IMU cannot be used, if there is no calibration.
    problem: str = ""
