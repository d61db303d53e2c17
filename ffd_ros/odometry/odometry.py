"""Odometry for every sensor: the stages of a frame, in their order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import StampedPose
from ffd_ros.cameras.rig import LEAST_DISPARITY, landmarks_at
from ffd_ros.cameras.stamps import checked_seconds
from ffd_ros.images.checks import check_range
from ffd_ros.images.intensity import Range
from ffd_ros.odometry.estimation.estimator import Estimator, Update
from ffd_ros.odometry.estimation.integrator import PoseIntegrator
from ffd_ros.odometry.estimation.locating import Fix
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.model import InertialModel
from ffd_ros.odometry.inertial.start import MonoStart
from ffd_ros.odometry.monitoring.monitor import Monitor
from ffd_ros.odometry.motion.arbiter import NO_DOUBT, Doubt
from ffd_ros.odometry.motion.constant_velocity import ConstantVelocity
from ffd_ros.odometry.motion.model import MotionModel
from ffd_ros.odometry.motion.prediction import Prediction
from ffd_ros.odometry.results import Estimate, OdometryResult
from ffd_ros.odometry.sensors.depth import DepthSensor
from ffd_ros.odometry.sensors.observations import CameraKind, Measurement, quantile
from ffd_ros.odometry.sensors.stereo import StereoSensor
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.odometry.wheeled.model import WheelModel
from ffd_ros.odometry.wheeled.wheels import Wheels
from ffd_ros.tracking.tracker import Tracker

Sensor = StereoSensor | DepthSensor

_FARTHEST = 1e-3  # the inverse depth of one camera's landmarks that are still reported


class _LastFrame(NamedTuple):
    """What `snapshot` needs of a frame that was not lost."""

    sensor: Sensor
    measurement: Measurement
    mask: np.ndarray | None
    estimate: Estimate


class Odometry:
    """The pose goes on if a sensor or its calibration changes. Threads take turns."""

    def __init__(
        self, tracker: Tracker | None = None, imu: Imu | None = None, wheels: Wheels | None = None
    ) -> None:
        if isinstance(tracker, Wheels) or isinstance(imu, Wheels):
            raise TypeError("Wheels must be given by name, as wheels=wheels")
        if isinstance(tracker, Imu):
            raise TypeError("tracker must be a Tracker, not Imu: give it as imu=imu")
        if tracker is not None and not isinstance(tracker, Tracker):
            raise TypeError(f"tracker must be a Tracker, not {type(tracker).__name__}")
        if imu is not None and not isinstance(imu, Imu):
            raise TypeError(
                f"imu must be an Imu, not {type(imu).__name__}: Imu(calibration) makes one"
            )
        if wheels is not None and not isinstance(wheels, Wheels):
            raise TypeError(
                f"wheels must be Wheels, not {type(wheels).__name__}: Wheels(mounting) makes them"
            )
        self.tracker, self.imu, self.wheels = tracker or Tracker(), imu, wheels
        self._last: _LastFrame | None
        self._begin(segment=0)

    def reset(self) -> None:
        """Drop all tracks and all that was learnt, and start again at the origin."""
        with self.tracker.lock:
            self.tracker.reset()
            has_begun = self._integrator.last is not None
            self._begin(self._integrator.segment + has_begun)

    def advance(
        self,
        image: np.ndarray,
        partner: np.ndarray | None,
        stamp: float,
        sensor: Sensor,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> OdometryResult:
        """Take an image, and its right or depth image. If they are refused, nothing has changed."""
        stamp, camera, tracker = checked_seconds(stamp), sensor.camera, self.tracker
        value_range = check_range(value_range, may_fall=True)
        if partner is not None:
            sensor.check(partner)
        with tracker.lock:
            if self.imu:
                self.imu.collect(stamp)
            if self.wheels:
                self.wheels.collect(stamp)
            prediction = self.estimator.predict(self._integrator.last, stamp)
            guidance = self.estimator.guidance(prediction, camera)
            tracks = tracker.track(image, stamp, camera, mask, value_range, guidance=guidance)
            if self._follow_sensors(sensor):
                prediction = self.estimator.predict(self._integrator.last, stamp)
            expected = self.estimator.expect(tracks, prediction)
            measurement = sensor.observe(tracks, tracker.grey, partner, expected, value_range, mask)
            update = self.estimator.update(measurement, prediction, self._monitor.sound)
            findings = self._monitor.check(stamp, measurement, update.location, update.solution)
            doubt = self._review(prediction, update)
            estimate = self._integrator.advance(stamp, *update, doubt)
            if estimate:
                estimate = self._described(estimate, prediction, update)
            self._last = None
            if update.location.fix is not Fix.LOST and self._integrator.last:
                self._last = _LastFrame(
                    sensor, measurement, mask, estimate or self._integrator.last
                )
            return OdometryResult(
                tracks=measurement.tracks,
                landmarks=self._landmarks(measurement, estimate),
                estimate=estimate,
                summary=update.location.summary,
                left_out=self.estimator.landmarks["streak"] < 0,
                faults=findings.faults,
                warnings=findings.warnings + self.estimator.arbiter.warnings,
                camera=camera,
            )

    def snapshot(self) -> Snapshot | None:
        """The last frame as a map needs it, unless it was lost."""
        with self.tracker.lock:
            if not self._last:
                return None
            sensor, measurement, mask, estimate = self._last
            inverse_depths = self.estimator.landmarks.seen_from(estimate.pose)[:, 2]
            known = inverse_depths[inverse_depths > 0]
            return Snapshot(
                estimate=estimate,
                source=self._identity,
                summed_steps=self._integrator.summed_steps,
                keyframe_position=self._integrator.keyframe_position,
                frame_covariance=self._integrator.frame_covariance,
                view=measurement.view._replace(observe=sensor.observer),
                mask=mask,
                tracks=measurement.observations,
                moving=self.estimator.landmarks["streak"] < 0,
                depth=1 / quantile(known, 0.5) if len(known) else np.inf,
                model=self.estimator.observation_model,
                rig=sensor.calibration if isinstance(sensor, StereoSensor) else None,
                mounting=self.wheels.mounting if self.wheels else None,
            )

    def _begin(self, segment: int) -> None:
        self._identity = object()
        self._integrator = PoseIntegrator(segment)
        self.estimator = Estimator(CameraKind.PAIR, [ConstantVelocity()])
        self._last = None
        self._calibration: object = None
        self._modelled: tuple[Imu | None, Wheels | None] = None, None

    def _motion_models(self, kind: CameraKind) -> tuple[list[MotionModel], MonoStart | None]:
        """One for each sensor at hand, and the start that one camera needs."""
        models: list[MotionModel] = [ConstantVelocity()]
        start = None
        if self.imu:
            inertial = InertialModel(self.imu)
            models.append(inertial)
            start = MonoStart(inertial) if kind is CameraKind.MONO else None
        if self.wheels:
            has_scale = kind is not CameraKind.MONO or self.imu is not None
            models.append(WheelModel(self.wheels, learns_scale=has_scale))
        return models, start

    def _follow_sensors(self, sensor: Sensor) -> bool:
        """Return whether they have changed. Landmarks hold only under their own calibration."""
        calibration = sensor.calibration
        if not (calibration is self._calibration or calibration == self._calibration):
            self.estimator = Estimator(sensor.kind, *self._motion_models(sensor.kind))
            self._monitor = Monitor(sensor, self.tracker, self.estimator)
        elif (self.imu, self.wheels) != self._modelled:
            self.estimator.use(*self._motion_models(sensor.kind))
        else:
            return False
        self._calibration, self._modelled = calibration, (self.imu, self.wheels)
        self._integrator.settle()
        return True

    def _review(self, prediction: Prediction, update: Update) -> Doubt:
        """What the camera's faults and the sensors' disagreements leave in doubt."""
        arbiter, location = self.estimator.arbiter, update.location
        if location.fix is Fix.LOST:
            arbiter.reckon(prediction.stamp)  # which must keep up, since samples are not kept
            return NO_DOUBT
        if not location.fix.continues:
            arbiter.dismiss()
            self._integrator.settle()
        fault_step = None
        if not self._monitor.sound:
            fault_step = prediction.missed_motion(unseen=self._monitor.blind)
        pose = self.estimator.window.newest.pose if update.solution else location.pose
        seen = StampedPose(prediction.stamp, pose)
        return arbiter.review(seen, update.solution is not None, fault_step)

    def _described(self, estimate: Estimate, prediction: Prediction, update: Update) -> Estimate:
        motions = {} if update.solution else {each.model: each for each in prediction.motions}
        for model in self.estimator.models:
            estimate = model.describe(estimate, motions.get(model))
        return estimate

    def _landmarks(self, measurement: Measurement, estimate: Estimate | None) -> np.ndarray:
        """The tracks at the depths that this frame gives them, or for one camera the window."""
        if self.estimator.kind is CameraKind.MONO and estimate:
            inverse_depths = self.estimator.landmarks.seen_from(estimate.pose)[:, 2]
            depths = 1 / np.fmax(inverse_depths, _FARTHEST)
            return landmarks_at(measurement.tracks, depths, inverse_depths > _FARTHEST)
        seen, least = measurement.observations, LEAST_DISPARITY if measurement.matches else 1e-30
        scale = seen["depth_scale"]
        disparities = seen["inverse_depth"] * scale + self.estimator.observation_model.offset
        near = (disparities >= least) & (scale > 0)
        return landmarks_at(measurement.tracks, scale / np.maximum(disparities, least), near)
