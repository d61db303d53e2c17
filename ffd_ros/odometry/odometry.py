"""Odometry for every sensor: the stages of a frame, in their order."""

from __future__ import annotations

import dataclasses

import numpy as np

from ffd_ros.cameras.rig import LEAST_DISPARITY, landmarks_at
from ffd_ros.cameras.stamps import checked_seconds
from ffd_ros.images.checks import check_range
from ffd_ros.images.intensity import Range
from ffd_ros.odometry.estimation.estimator import Estimator
from ffd_ros.odometry.estimation.integrator import PoseIntegrator
from ffd_ros.odometry.estimation.locating import Fix
from ffd_ros.odometry.inertial.estimator import InertialEstimator
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.monocular import MonocularEstimator
from ffd_ros.odometry.monitoring.monitor import Monitor
from ffd_ros.odometry.results import Estimate, OdometryResult
from ffd_ros.odometry.sensors.depth import DepthSensor
from ffd_ros.odometry.sensors.mono import MonoSensor
from ffd_ros.odometry.sensors.observations import Measurement, quantile
from ffd_ros.odometry.sensors.stereo import StereoSensor
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.tracking.tracker import Tracker

Sensor = StereoSensor | DepthSensor


class Odometry:
    """The pose goes on if the sensor or its calibration changes. Threads take turns."""

    def __init__(self, tracker: Tracker, imu: Imu | None = None) -> None:
        self.tracker, self.imu = tracker, imu
        self._start()

    def _start(self) -> None:
        self._last: tuple[Sensor, Measurement, np.ndarray | None, Estimate | None] | None = None
        self._stretch = object()
        self._integrator, self.estimator = PoseIntegrator(), Estimator(stereo=True)
        self._calibration: object = None
        self._used: Imu | None = None

    def reset(self) -> None:
        """Drop all tracks and all that was learnt, and start again at the origin."""
        with self.tracker.lock:
            self.tracker.reset()
            self._start()

    def update(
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
            prediction = self.estimator.predict(self._integrator.last, stamp)
            guidance = self.estimator.guidance(prediction, camera)
            tracks = tracker.track(image, stamp, camera, mask, value_range, guidance=guidance)
            estimator, monitor = self._for(sensor)
            expected = estimator.expect(tracks, prediction)
            measurement = sensor.observe(tracks, tracker.grey, partner, expected, value_range, mask)
            location = estimator.locate(measurement, prediction)
            keyframe = estimator.keyframe(stamp, measurement, location, monitor.sound)
            solution = estimator.optimise(keyframe) if keyframe else None
            faults, warnings = monitor.check(stamp, measurement, location, solution)
            doubt = None if monitor.sound else prediction.missed_motion(monitor.blind)
            estimate = self._integrator.advance(prediction, location, solution, doubt)
            if isinstance(estimator, InertialEstimator):
                inertial, problem = estimator.describe(), estimator.health.problem
                estimate = estimate and dataclasses.replace(estimate, inertial=inertial)
                warnings += (problem,) if problem else ()
            landmarks = self._landmarks(measurement, estimate)
            left_out = estimator.landmarks["streak"] < 0
            self._stretch = object() if location.fix in (Fix.ORIGIN, Fix.GUESSED) else self._stretch
            self._last = None if location.fix is Fix.LOST else (sensor, measurement, mask, estimate)
        found = measurement.tracks, landmarks, estimate, location.summary, left_out
        return OdometryResult(*found, faults, warnings)

    def snapshot(self) -> Snapshot | None:
        """The last frame, unless it was lost."""
        with self.tracker.lock:
            if not (self._last and self._integrator.last):
                return None
            sensor, measurement, mask, estimate = self._last
            estimate, landmarks = estimate or self._integrator.last, self.estimator.landmarks
            rho = landmarks.seen_from(estimate.pose)[:, 2]
            depth = 1 / quantile(rho[rho > 0], 0.5) if (rho > 0).any() else np.inf
            view = measurement.view._replace(observe=sensor.observer)
            tracks = measurement.observations, landmarks["streak"] < 0
            known = sensor.camera, view, mask, *tracks, depth, self.estimator.model
            return Snapshot(estimate, self._stretch, *known)

    def _for(self, sensor: Sensor) -> tuple[Estimator, Monitor]:
        """Under another calibration, what was measured before no longer holds."""
        calibration, imu = sensor.calibration, self.imu
        same = calibration is self._calibration or calibration == self._calibration
        if not (same and imu is self._used):
            stereo, former = isinstance(sensor, StereoSensor), self.estimator
            if imu and isinstance(sensor, MonoSensor):
                self.estimator = MonocularEstimator(imu)
            else:
                self.estimator = InertialEstimator(stereo, imu) if imu else Estimator(stereo)
                if same:
                    self.estimator.take_over(former)
            self._monitor = Monitor(sensor, self.tracker, self.estimator)
            self._calibration, self._used = calibration, imu
        return self.estimator, self._monitor

    def _landmarks(self, measurement: Measurement, estimate: Estimate | None) -> np.ndarray:
        """The tracks at the depths that this frame alone gives them, or else the window."""
        if isinstance(self.estimator, MonocularEstimator) and estimate:
            rho = self.estimator.landmarks.seen_from(estimate.pose)[:, 2]
            return landmarks_at(measurement.tracks, 1 / np.fmax(rho, 1e-3), rho > 1e-3)
        seen, least = measurement.observations, LEAST_DISPARITY if measurement.matches else 1e-30
        scale = seen["depth_scale"]
        disparities = seen["inverse_depth"] * scale + self.estimator.model.offset
        near = (disparities >= least) & (scale > 0)
        return landmarks_at(measurement.tracks, scale / np.maximum(disparities, least), near)
