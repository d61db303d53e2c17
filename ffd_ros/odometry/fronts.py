"""The public classes: odometry for one kind of sensor each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.cameras.stamps import checked_seconds
from ffd_ros.images.intensity import Range
from ffd_ros.odometry.estimation.residuals import OFFSET
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.odometry import Odometry
from ffd_ros.odometry.results import OdometryResult
from ffd_ros.odometry.sensors.depth import DepthSensor
from ffd_ros.odometry.sensors.mono import MonoSensor
from ffd_ros.odometry.sensors.stereo import StereoSensor
from ffd_ros.odometry.wheeled.wheels import Wheels
from ffd_ros.tracking.tracker import Tracker


class DisparityOffset(NamedTuple):
    """The mean correction to a pair's disparities, in pixels."""

    value: float
    variance: float


class StereoOdometry(Odometry):
    """Follows a pair among the landmarks of its last keyframes. No loop is closed.

    While tracking is lost there is no estimate. If the landmarks are not recognised afterwards, the
    pose goes on from where it was, with a covariance that allows for the motion that was missed.
    """

    def __init__(
        self, tracker: Tracker | None = None, imu: Imu | None = None, wheels: Wheels | None = None
    ) -> None:
        super().__init__(tracker, imu, wheels)
        self._sensor: StereoSensor | None = None
        self._stretch = 1.0

    @property
    def offset(self) -> DisparityOffset:
        """What has been learnt while moving."""
        corrections = self.estimator.window.corrections
        value, variance = corrections.values[OFFSET], corrections.variances[OFFSET]
        return DisparityOffset(float(value) * self._stretch, float(variance) * self._stretch**2)

    def update(
        self,
        left: np.ndarray,
        right: np.ndarray | None,
        stamp: float,
        rig: StereoRig,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> OdometryResult:
        """Take the next pair. Without `right`, earlier depths serve while their tracks last."""
        sensor = self._sensor
        if sensor is None or sensor.calibration != rig:
            sensor = self._sensor = StereoSensor(rig, self.tracker)
        result = self.advance(left, right, stamp, sensor, mask, value_range)
        self._stretch = sensor.stretch(result.tracks)
        return result


class DepthOdometry(Odometry):
    """`StereoOdometry` for an RGB-D camera."""

    def update(
        self,
        image: np.ndarray,
        depth: np.ndarray | None,
        stamp: float,
        camera: Camera,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
        *,
        depth_stamp: float | None = None,
        depth_camera: Camera | None = None,
    ) -> OdometryResult:
        """Take the next frame. Without `depth`, earlier depths serve while their tracks last.

        Args:
            image, stamp, camera, mask, value_range: as for `Tracker.track`.
            depth: uint16 millimetres or float metres along the camera's axis; 0, 65535, NaN and
                infinity are unknown. It shows the image's view, at any resolution.
            depth_stamp: when the depth was taken, if not with the image.
            depth_camera: the depth's camera, if it shows another view from the same optical frame.
        """
        stamp = checked_seconds(stamp)
        delay = 0.0 if depth_stamp is None else checked_seconds(depth_stamp) - stamp
        sensor = DepthSensor(camera, depth_camera, delay)
        return self.advance(image, depth, stamp, sensor, mask, value_range)


class MonoOdometry(Odometry):
    """`StereoOdometry` for one camera with an IMU, wheels or both.

    It has no estimate until the scale is known, which wheels tell from the first frame.
    """

    def __init__(
        self, imu: Imu | None = None, tracker: Tracker | None = None, wheels: Wheels | None = None
    ) -> None:
        if not isinstance(imu, Imu | Wheels) and (imu is not None or wheels is None):
            raise TypeError(f"one camera needs an Imu or wheels=, not {type(imu).__name__}")
        super().__init__(tracker, imu, wheels)

    def update(
        self,
        image: np.ndarray,
        stamp: float,
        camera: Camera,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> OdometryResult:
        """Take the next frame, as `Tracker.track` does."""
        return self.advance(image, None, stamp, MonoSensor(camera), mask, value_range)
