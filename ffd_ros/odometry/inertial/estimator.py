"""The estimator's stages with an IMU."""

from __future__ import annotations

import math

import numpy as np

from ffd_ros.cameras.poses import difference
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.estimator import Estimator
from ffd_ros.odometry.estimation.keyframes import Keyframe
from ffd_ros.odometry.estimation.locating import LEAST_INLIERS, Fix, Location
from ffd_ros.odometry.estimation.prediction import Prediction
from ffd_ros.odometry.inertial.factor import (
    DOWN,
    GRAVITY,
    OFFSET,
    STATE,
    Factor,
    factor,
    mounting,
)
from ffd_ros.odometry.inertial.health import ImuHealth
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.window import InertialWindow
from ffd_ros.odometry.results import Estimate, InertialEstimate
from ffd_ros.odometry.sensors.observations import Measurement, columns

_POSE = np.ix_(*2 * [[6, 7, 8, 0, 1, 2]])  # a factor's rows, in the order of a pose's step
_BLIND_SECONDS = 2.5  # at most, of going by the IMU alone
_KEYFRAME_SECONDS = 0.5  # at most, so that the velocity stays known
#: Real tracks drift together, which no residual shows: their variance is this many times larger.
VISUAL_DOUBT = 4.0
_CONTRADICTION = 60.0  # chi^2 with six degrees of freedom, far beyond chance
_LEAST_SPREAD = np.diag(np.repeat([3e-3, 2e-3], 3) ** 2)  # of a located pose, for that test


class InertialEstimator(Estimator):
    """The IMU is only checked against the images until it has agreed with them for a while."""

    window: InertialWindow

    def __init__(self, stereo: bool, imu: Imu, doubt: float = 1.0) -> None:
        self.imu, self.health = imu, ImuHealth(imu, doubt)
        super().__init__(stereo)
        self._contradiction = _CONTRADICTION * doubt**2
        self._seeded, self._seen = False, -math.inf  # and when the images last gave a pose
        self._ahead: Factor | None = None
        self._surprise = self._stamp = 0.0
        # The covariances of the pose and of the velocity that the IMU has predicted.
        self._spread, self._velocity_spread = np.zeros((6, 6)), np.zeros((3, 3))
        self._location = Location.lost("")

    def predict(self, last: Estimate | None, stamp: float) -> Prediction:
        """By the IMU from the newest keyframe, if it can be relied on. Nothing changes."""
        prediction = super().predict(last, stamp)
        ahead = self._propagated(stamp)
        return prediction._replace(pose=ahead.pose, inertial=ahead) if ahead else prediction

    def locate(self, measurement: Measurement, prediction: Prediction) -> Location:
        """By the IMU alone where the images give no pose, or one that it contradicts."""
        self._ahead, self._stamp = prediction.inertial, prediction.stamp
        self.health.check_samples(prediction.stamp + self._offset)
        self._seeded &= not self.health.problem
        if not (self._ahead and self._seeded):
            self._ahead, self._location = None, super().locate(measurement, prediction)
        else:
            spread = self._innovation_covariance(self._ahead)
            self._spread, self._velocity_spread = spread[_POSE], spread[3:6, 3:6]
            self._location = self._locate_with(self._ahead, measurement, prediction)
        if self._location.fix is Fix.TRACKED:
            self._seen = prediction.stamp
        return self._location

    def describe(self) -> InertialEstimate | None:
        """The inertial state at the last frame."""
        if not self._seeded:
            return None
        state, (stamp, _) = self.window.state.copy(), self.window.newest
        velocity = self._ahead.velocity if self._ahead and stamp != self._stamp else state[:3]
        refined = mounting(self.imu, state), float(state[OFFSET])
        return InertialEstimate(
            state[DOWN], velocity.copy(), state[3:6], state[6:9], *refined, self.health.trusted
        )

    @property
    def _offset(self) -> float:
        return self.window.state[OFFSET] if self._seeded else self.imu.calibration.time_offset

    def _new_window(self, corrections: Corrections, pose: np.ndarray) -> InertialWindow:
        self._seeded = False
        return InertialWindow(self.landmarks, corrections, pose)

    def _propagated(self, stamp: float) -> Factor | None:
        if not (self._seeded and self.health.trusted):
            return None
        then, pose = self.window.newest
        if not 0 < stamp - then < 2 * _BLIND_SECONDS:
            return None
        return factor(self.imu, self.health.noise, self.window.state, (then, stamp), pose)

    def _innovation_covariance(self, own: Factor) -> np.ndarray:
        by_state = own.jacobian[:, :STATE]
        return own.covariance + by_state @ self.window.covariance @ by_state.T

    def _locate_with(
        self, ahead: Factor, measurement: Measurement, prediction: Prediction
    ) -> Location:
        seen = measurement.observations
        location, rejected = self._track(measurement, prediction), np.zeros(len(seen), bool)
        if location.fix is Fix.TRACKED:
            if not self._is_overruled(location, ahead):
                return location
            rejected = location.inliers
            location = Location.lost("all that is in view seems to move")
        if not self._may_coast():
            return self._recover(measurement, prediction, location)
        expected, spread = self.landmarks.seen_from(ahead.pose), np.sqrt(self._spread.diagonal())
        misses = np.hypot(*(expected[:, :2] - columns(seen, "x", "y")).T)
        misses -= 3 * (spread[3:].max() + spread[:3].max() * np.abs(expected[:, 2]))
        rejected = rejected | (misses * seen["bearing_scale"] > 7 * self.model.bearing_noise)
        summary = f"by the IMU alone: {location.summary}"
        return Location(Fix.INERTIAL, summary, ahead.pose, self._spread, ~rejected)

    def _is_overruled(self, location: Location, ahead: Factor) -> bool:
        """Only a live IMU that agrees on the turn, and says that less has happened, is believed.

        That is what a lorry in front of the camera looks like. All else may be the IMU's fault.
        """
        off, (then, pose) = difference(location.pose, ahead.pose), self.window.newest
        spread = self._spread + location.covariance + _LEAST_SPREAD
        self._surprise = off @ np.linalg.solve(spread, off)
        if self._surprise < self._contradiction:
            return False
        turned = off[3:] @ np.linalg.solve(spread[3:, 3:], off[3:]) > self._contradiction / 2
        felt = np.linalg.norm(ahead.velocity - self.window.state[:3]) * (self._stamp - then)
        by_imu, by_images = (
            np.linalg.norm((each.pose - pose)[:3, 3]) for each in (ahead, location)
        )
        less = by_imu < by_images and felt < np.linalg.norm(off[:3])
        return bool(less and not turned and self.health.is_live(self._stamp + self._offset))

    def _may_coast(self) -> bool:
        return self._stamp - self._seen < _BLIND_SECONDS

    def _is_due(self, location: Location, seen: np.ndarray, usable: np.ndarray) -> bool:
        """A growing disagreement is given more time to show, before a keyframe takes it in."""
        if np.count_nonzero(usable) < LEAST_INLIERS:
            return False
        waited = (self._stamp - self.window.newest[0]) / _KEYFRAME_SECONDS
        timely = not self._seeded or waited >= 1 + (self._surprise > 6) - 1e-3
        if timely and not self.health.problem:
            return True
        return super()._is_due(location, seen, usable)

    def _add(self, keyframe: Keyframe, seen: np.ndarray) -> None:
        window, before = self.window, self.window.newest if len(self.window) else None
        super()._add(keyframe, seen)
        if before and self._seeded and before[0] < keyframe.stamp:
            motion = (before[0], keyframe.stamp), before[1], keyframe.pose
            own = factor(self.imu, self.health.noise, window.state, *motion)
            if self._location.fix is Fix.TRACKED:
                spread = self._innovation_covariance(own)
                spread[_POSE] += VISUAL_DOUBT * self._location.covariance
                own = self.health.weigh(own, spread, window.state, *motion)
            if not self.health.problem:
                window.link(own, self.health.walks * (keyframe.stamp - before[0]), self._is_still())
        elif not self.health.problem:
            window.seed(self._guess(keyframe.stamp, keyframe.pose))
            self._seeded = True
            self.health.restart()

    def _is_still(self) -> bool:
        return False

    def _guess(self, stamp: float, pose: np.ndarray) -> np.ndarray:
        """The state of an IMU that has not accelerated lately."""
        state = np.zeros(STATE)
        state[OFFSET] = self.imu.calibration.time_offset
        own = stamp + state[OFFSET]
        force = self.imu.between(own - 0.3, own + 0.3)[:, 4:].sum(axis=0)
        down = -pose[:3, :3] @ self.imu.calibration.pose[:3, :3].T @ force
        state[DOWN] = GRAVITY * down / np.linalg.norm(down) if down.any() else (0, GRAVITY, 0)
        return state
