"""From a frame to tracks and, with a partner picture, a pose. The command and the node share it."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.intensity import Range
from ffd_ros.kernels.aside import compiling_aside
from ffd_ros.odometry import preparation
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.odometry import Odometry, Sensor
from ffd_ros.odometry.results import OdometryResult
from ffd_ros.odometry.sensors.depth import registered_depth
from ffd_ros.odometry.sensors.mono import MonoSensor
from ffd_ros.odometry.sensors.rig_choice import RigChoice
from ffd_ros.odometry.sensors.stereo import StereoSensor
from ffd_ros.odometry.wheeled.wheels import Wheels
from ffd_ros.tracking.tracker import Tracker


class _Rig(NamedTuple):
    """What a frame's cameras are taken for."""

    sensor: Sensor
    description: str
    right_camera: Camera | None = None


class FrontEnd(Odometry):
    """Tracks every frame. A calibration that allows no odometry is a summary, not an error."""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        self._right: Picture | None = None
        self._choice: RigChoice | None = None
        self._chosen_for: object = None
        self._mounting = b""  # that the wheels were made with

    @classmethod
    def prepared(
        cls, sensors: Collection[str] = tuple(preparation.SENSORS), **settings: Any
    ) -> FrontEnd:
        """With a tracker of these settings, and these sensors' kernels ready, on two cores."""
        with compiling_aside(preparation.__name__, *sensors):
            front_end = cls(Tracker(**settings))
        front_end.prepare(sensors)
        return front_end

    def prepare(self, sensors: Collection[str] = tuple(preparation.SENSORS)) -> None:
        """Make odometry's kernels ready before a frame needs them."""
        preparation.prepare_kernels(sensors)

    def process(
        self,
        frame: Frame,
        rectification: str = "auto",
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> OdometryResult:
        """Take the next frame; ValueError if it cannot even be tracked."""
        self._last = None
        self._take_imu(frame)
        self._take_wheels(frame)
        seconds = frame.stamp / NANOSECONDS
        problems = tuple(
            each.problem for each in (frame.imu, frame.wheels) if each and each.problem
        )
        try:
            rig = self._rig_of(frame, rectification, mask, value_range)
        except ValueError as error:
            rig, problems = None, (str(error),)
        if rig is None:
            camera, _ = frame.main.camera_or_nominal(rectification)
            tracks = self.tracker.track(frame.main.pixels, seconds, camera, mask, value_range)
            return OdometryResult(
                tracks=tracks,
                landmarks=None,
                estimate=None,
                summary="; ".join(problems),
                left_out=np.zeros(len(tracks), bool),
                camera=camera,
            )
        partner = frame.partner.pixels if frame.partner else None
        result = self.advance(frame.main.pixels, partner, seconds, rig.sensor, mask, value_range)
        return dataclasses.replace(
            result,
            warnings=result.warnings + problems,
            right_camera=rig.right_camera,
            rig=rig.description
            + ", and an IMU" * bool(self.imu)
            + ", on wheels" * bool(self.wheels),
            values=self._figures(result, rig.sensor),
        )

    def _rig_of(
        self, frame: Frame, rectification: str, mask: np.ndarray | None, value_range: Range | None
    ) -> _Rig | None:
        """None for one camera alone; ValueError if the calibration allows no odometry."""
        if frame.partner_kind is Partner.RIGHT:
            choice = self._choose_rig(frame, rectification, mask, value_range)
            return _Rig(choice.sensor, choice.description, choice.sensor.calibration.right)
        if frame.partner_kind is Partner.DEPTH:
            sensor = registered_depth(frame.main, frame.partner, rectification)
            return _Rig(sensor, "a depth camera")
        if self.imu or self.wheels:
            return _Rig(MonoSensor(frame.main.camera(rectification)), "one camera")
        return None

    def _figures(self, result: OdometryResult, sensor: Sensor) -> dict[str, float]:
        model = self.estimator.observation_model
        values = {
            "readout_ms": 1000 * model.readout,
            "tracks_left_out": int(np.count_nonzero(result.left_out)),
        }
        if isinstance(sensor, StereoSensor):
            values["disparity_offset_px"] = model.offset * sensor.stretch(result.tracks)
        if inertial := result.estimate and result.estimate.inertial:
            values["imu_time_offset_ms"] = 1000 * inertial.time_offset
            for name, bias in (("gyro", inertial.gyro_bias), ("accel", inertial.accel_bias)):
                for axis, value in zip("xyz", bias.tolist(), strict=True):
                    values[f"{name}_bias_{axis}"] = value
        if wheels := result.estimate and result.estimate.wheels:
            values["wheel_scale"], values["wheel_turning"] = wheels.scale, wheels.turning
            values["wheel_time_offset_ms"] = 1000 * wheels.time_offset
        return values

    def _take_imu(self, frame: Frame) -> None:
        """Hand the frame's samples to the IMU, which is a new one if the calibration is."""
        if not (frame.imu and frame.imu.calibration):
            self.imu = None
            return
        if not (self.imu and self.imu.calibration == frame.imu.calibration):
            self.imu = Imu(frame.imu.calibration)
        self.imu.add(*(frame.imu.samples[name] for name in ("stamp", "gyro", "accel")))
        self.imu.collect(frame.stamp / NANOSECONDS)  # also if no odometry will run

    def _take_wheels(self, frame: Frame) -> None:
        """The same for the wheels and their mounting."""
        if not (frame.wheels and frame.wheels.mounting is not None):
            self.wheels = None
            return
        if not (self.wheels and frame.wheels.mounting.tobytes() == self._mounting):
            self.wheels = Wheels(frame.wheels.mounting)
            self._mounting = frame.wheels.mounting.tobytes()
        rows = frame.wheels.samples.view(float).reshape(-1, 4)
        self.wheels.add(rows[:, 0], rows[:, 1:])
        self.wheels.collect(frame.stamp / NANOSECONDS)

    def _choose_rig(
        self, frame: Frame, rectification: str, mask: np.ndarray | None, value_range: Range | None
    ) -> RigChoice:
        right = self._right = frame.partner or self._right
        if right is None:
            raise ValueError("no right image has come with a left one")
        given = [rectification, *((p.calibration, p.size) for p in (frame.main, right))]
        # Compared as text if need be, since NaN equals nothing.
        same = given == self._chosen_for or repr(given) == repr(self._chosen_for)
        if self._choice is None or not same:
            self._choice = RigChoice(frame.main, right, rectification, self.tracker)
            self._chosen_for = given
        if frame.partner:
            self._choice.look(frame.main.pixels, right.pixels, value_range, mask)
        return self._choice
