"""Giving each frame its IMU's readings, and the diagnostic `imu`."""

from __future__ import annotations

import dataclasses
import time

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import Imu

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.imu import IMU_DTYPE, NOT_USED, ImuCalibration, ImuReadings
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.odometry.results import OdometryResult
from ffd_ros.ros.diagnostics import OK, WARN, Rate, Status
from ffd_ros.ros.inputs.imu_calibration import ImuCalibrationInput
from ffd_ros.ros.inputs.sensor_samples import SensorSamples, read_imu
from ffd_ros.ros.inputs.settings import ImuSettings
from ffd_ros.ros.inputs.subscription import InputChannel, is_remapped
from ffd_ros.ros.inputs.tf_listener import TFMessage

_WAIT_SECONDS = 0.06
_POLL_SECONDS = 0.001
# Samples that are further behind a frame have stopped, or are on another clock.
_MOST_LAG = 0.25
# After so many waits in vain in a row, no frame waits for a while.
_MOST_VAIN_WAITS = 3
_PAUSE_SECONDS = 5.0
_SILENT_SECONDS = 1.0
_SAME_CLOCK_SECONDS = 10.0  # which leaves room for frames that queue
_NOTICE_SECONDS = 4.0  # by when /tf_static and camera_info have been heard
_FIGURES = "imu_", "gyro_bias_", "accel_bias_"


class ImuInput:
    """Attaches the IMU's readings to frames.

    An IMU that was not asked for may be anything, so it is no fault if it cannot be used.
    """

    def __init__(self, node: Node, calibration: ImuCalibrationInput) -> None:
        self.samples = SensorSamples(node, "imu", Imu, read_imu, width=7)
        self._logger = node.get_logger()
        self._calibration = calibration
        self._remapped = is_remapped(node, "imu")
        self._settings = ImuSettings()
        self._taken = 0
        self._rate = Rate()
        self._offset: float | None = None  # as odometry has refined it
        self._vain_waits = 0
        self._waits_from = 0.0
        self._used = False
        self._problem = ""
        self._fault = ""
        self._unused_since: float | None = None
        self._noticed = False
        self._figures: dict[str, str] = {}

    def refresh(self, settings: ImuSettings) -> None:
        """Take the settings and the waiting samples. The executor calls this regularly."""
        self._settings = settings
        self.samples.refresh()
        if not settings.use_imu:
            self._calibration.stop_searching()

    def attach(self, frame: Frame, settings: ImuSettings, rectification: str) -> Frame:
        """The frame with all samples since the last one's. It may wait a moment for them."""
        self.samples.poll()
        requested = _is_requested(self._remapped, settings)
        if not (settings.use_imu and (requested or self.samples.count)):
            self._used = False
            return frame
        try:
            calibration = self._usable(frame, settings, rectification)
        except ValueError as error:
            self._used = False
            self._problem = f"{NOT_USED}{error}"
            if not requested:
                self._give_notice()
                return frame
            readings = ImuReadings(np.empty(0, IMU_DTYPE), None, self._problem)
        else:
            self._used = True
            self._problem = ""
            self._unused_since = None
            offset = calibration.time_offset if self._offset is None else self._offset
            self._await(frame.stamp / NANOSECONDS + offset)
            rows, self._taken = self.samples.since(self._taken)
            readings = ImuReadings(rows.ravel().view(IMU_DTYPE), calibration)
        return dataclasses.replace(frame, imu=readings)

    def note(self, result: OdometryResult) -> None:
        """Take what odometry made of the readings."""
        inertial = result.estimate.inertial if result.estimate else None
        self._offset = inertial.time_offset if inertial else None
        said = result.summary, *result.warnings  # one camera's fault is why it has no pose
        self._fault = next((each for each in said if each.startswith(NOT_USED)), "")
        self._figures = {
            name.removeprefix("imu_"): f"{value:.5f}"
            for name, value in result.values.items()
            if name.startswith(_FIGURES)
        }

    def status(self) -> Status | None:
        """Return the diagnostic `imu`, or None without an IMU. `odometry` logs its faults."""
        samples = self.samples
        subscription = self.samples.subscription
        rate = self._rate(samples.count)
        requested = _is_requested(self._remapped, self._settings)
        if not (self._settings.use_imu and (requested or samples.count)):
            return None
        values = {"topic": subscription.topic, "rate_hz": rate, "samples_lost": subscription.missed}
        values |= self._figures
        silent = not samples.count or samples.silence > _SILENT_SECONDS
        trouble = self.samples.explain_silence() if silent else self._problem or self._fault
        if trouble:
            return Status(WARN if requested or self._used else OK, trouble, values, logged=False)
        return Status(OK, "in use" if self._figures else "receiving", values)

    def _usable(self, frame: Frame, settings: ImuSettings, rectification: str) -> ImuCalibration:
        # A file's calibration holds from the first frame, since a change would cost a pose.
        if not (self.samples.count or self._calibration.has_mounting(settings.imu_calibration)):
            raise ValueError(self.samples.explain_silence())
        requested = _is_requested(self._remapped, settings)
        calibration = self._calibration.calibration(
            settings.imu_calibration, self.samples.frame_id, frame, rectification, requested
        )
        if not (requested or self._used):
            if abs(apart := self.samples.stamp - frame.stamp / NANOSECONDS) > _SAME_CLOCK_SECONDS:
                raise ValueError(f"its stamps are {apart:.0f} s from the images'")
            if not frame.partner_kind and frame.main.camera_or_nominal(rectification)[1]:
                raise ValueError("the camera is not calibrated")
        return calibration

    def _give_notice(self) -> None:
        self._unused_since = self._unused_since or time.monotonic()
        if not self._noticed and time.monotonic() > self._unused_since + _NOTICE_SECONDS:
            self._noticed = True
            self._logger.info(f"{self.samples.subscription.topic}: {self._problem}")

    def _await(self, stamp: float) -> None:
        """Wait briefly for a sample to reach this stamp, if there is hope of that."""
        samples = self.samples
        began = time.monotonic()
        hopeless = stamp - samples.stamp > _MOST_LAG or samples.silence > _SILENT_SECONDS
        if hopeless or began < self._waits_from:
            return
        while samples.stamp < stamp and time.monotonic() < began + _WAIT_SECONDS:
            time.sleep(_POLL_SECONDS)
            samples.poll()
        self._vain_waits = self._vain_waits + 1 if samples.stamp < stamp else 0
        if self._vain_waits >= _MOST_VAIN_WAITS:
            self._waits_from = time.monotonic() + _PAUSE_SECONDS


def _is_requested(remapped: bool, settings: ImuSettings) -> bool:
    return remapped or bool(settings.imu_calibration)


def is_imu_expected(node: Node, settings: ImuSettings) -> bool:
    """Whether the user has named an IMU, or one publishes whose mounting TF may have."""
    channel = InputChannel(node.resolve_topic_name("imu"), Imu)
    requested = _is_requested(is_remapped(node, "imu"), settings)
    return settings.use_imu and (requested or bool(TFMessage and channel.publishers(node)))
