"""From a frame to tracks and, with a partner picture, a pose. The command and the node share it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.intensity import Range
from ffd_ros.kernels.aside import compiling_aside
from ffd_ros.odometry import preparation
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.odometry import Odometry, Sensor
from ffd_ros.odometry.results import Estimate
from ffd_ros.odometry.sensors.depth import registered_depth
from ffd_ros.odometry.sensors.mono import MonoSensor
from ffd_ros.odometry.sensors.rig_choice import RigChoice
from ffd_ros.odometry.sensors.stereo import StereoSensor
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.tracking.tracker import Tracker


@dataclass(frozen=True)
class Outcome:
    """What one frame gave."""

    tracks: np.ndarray  # with right_u and right_v if there is a `right_camera`
    camera: Camera  # of the main picture; nominal if it has no calibration that fits
    #: For each track, whether odometry left it out as not part of the still world.
    left_out: np.ndarray
    #: Why there is no estimate, or how many tracks agree; empty for a camera without a partner.
    status: str = ""
    estimate: Estimate | None = None
    landmarks: np.ndarray | None = None  # None if the calibration allows no odometry
    right_camera: Camera | None = None
    #: What kind of rig this was taken for, and why. Users are told when it changes.
    rig: str = ""
    #: What is wrong with the rig at present, a sentence each.
    faults: tuple[str, ...] = ()
    #: Why the poses are poor, though nothing is wrong.
    warnings: tuple[str, ...] = ()
    #: Figures for diagnostics.
    values: dict[str, float] = field(default_factory=dict)


class FrontEnd:
    """Tracks every frame. A calibration that allows no odometry is a status, not an error."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self._odometry = tracker, Odometry(tracker)
        self._right: Picture | None = None
        self._choice: RigChoice | None = None
        self._chosen_for: object = None
        self._ran = False  # whether odometry has taken the last frame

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

    def reset(self) -> None:
        """Drop all tracks, and start again at the origin."""
        self._odometry.reset()

    def snapshot(self) -> Snapshot | None:
        """For a map: the last frame, unless odometry could not take it or was lost."""
        return self._odometry.snapshot() if self._ran else None

    def process(
        self,
        frame: Frame,
        rectification: str = "auto",
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> Outcome:
        """Take the next frame; ValueError if it cannot even be tracked."""
        main, seconds = frame.main, frame.stamp / NANOSECONDS
        sensor: Sensor | None = None
        self._ran = False
        imu, problem = self._take_imu(frame), frame.imu.problem if frame.imu else ""
        status, rig, right = problem, "a depth camera", None
        try:
            if frame.partner_kind is Partner.RIGHT:
                choice = self._choose_rig(frame, rectification, mask, value_range)
                sensor, rig = choice.sensor, choice.description
                right = choice.sensor.calibration.right
            elif frame.partner_kind is Partner.DEPTH:
                sensor = registered_depth(main, frame.partner, rectification)
            elif imu:
                sensor, rig = MonoSensor(main.camera(rectification)), "one camera"
        except ValueError as error:
            status = str(error)
        if sensor is None:
            camera, _ = main.camera_or_nominal(rectification)
            tracks = self.tracker.track(main.pixels, seconds, camera, mask, value_range)
            return Outcome(tracks, camera, np.zeros(len(tracks), bool), status)
        partner = frame.partner.pixels if frame.partner else None
        result = self._odometry.update(main.pixels, partner, seconds, sensor, mask, value_range)
        self._ran = True
        model, left_out = self._odometry.estimator.model, np.count_nonzero(result.left_out)
        values = {"readout_ms": 1000 * model.readout, "tracks_left_out": int(left_out)}
        if isinstance(sensor, StereoSensor):
            values["disparity_offset_px"] = model.offset * sensor.stretch(result.tracks)
        if inertial := result.estimate and result.estimate.inertial:
            values["imu_time_offset_ms"] = 1000 * inertial.time_offset
            for name, bias in (("gyro", inertial.gyro_bias), ("accel", inertial.accel_bias)):
                values |= {
                    f"{name}_bias_{axis}": each
                    for axis, each in zip("xyz", bias.tolist(), strict=True)
                }
        found = result.left_out, result.summary, result.estimate, result.landmarks
        findings = result.faults, result.warnings + ((problem,) if problem else ())
        rig += ", and an IMU" if imu else ""
        return Outcome(result.tracks, sensor.camera, *found, right, rig, *findings, values)

    def _take_imu(self, frame: Frame) -> Imu | None:
        """Hand the frame's samples to the odometry's IMU, which is new if the calibration is."""
        calibration, imu = frame.imu and frame.imu.calibration, self._odometry.imu
        if not (frame.imu and calibration):
            imu = None
        else:
            imu = imu if imu and imu.calibration == calibration else Imu(calibration)
            imu.add(*(frame.imu.samples[name] for name in ("stamp", "gyro", "accel")))
            imu.collect(frame.stamp / NANOSECONDS)  # also if no odometry will run
        self._odometry.imu = imu
        return imu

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
