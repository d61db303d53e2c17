"""The IMU as a motion model."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ffd_ros.cameras.poses import StampedPose
from ffd_ros.odometry.inertial.factor import (
    ACCEL_BIAS,
    AFTER,
    BEFORE,
    BIASES,
    DEVIATIONS,
    DOWN,
    GRAVITY,
    GRAVITY_DEVIATION,
    GYRO_BIAS,
    POSE_ROWS,
    STATE,
    TIME_OFFSET,
    VELOCITY,
    VELOCITY_ROWS,
    ImuResidual,
    imu_residual,
    mounting,
)
from ffd_ros.odometry.inertial.health import ImuHealth
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.motion.model import Check, Factor, Motion, MotionModel, Trust, WindowState
from ffd_ros.odometry.results import Estimate, InertialEstimate

_KEYFRAME_SECONDS = 0.5  # at most, so that the velocity stays known
_LONGEST_SECONDS = 5.0  # over which samples are integrated in one go
_BRIDGED_SECONDS = 10.0  # without samples, for which one camera goes on by its tracks
_STANDING_SPEED, _STANDING_SHIFT = 2e-3, 1e-4  # deviations, in m/s and in metres a keyframe
_RENEWED = 9  # the velocity and the biases
_POSE_BLOCK = np.ix_(POSE_ROWS, POSE_ROWS)
_FACTOR_ROWS = np.r_[POSE_ROWS, VELOCITY_ROWS]
_EYE = np.eye(3)


class InertialModel(MotionModel):
    """It is only checked against the images until it has agreed with them for a while.

    Each keyframe's factor goes into the window's prior at once, so only the newest inertial state
    is an unknown.
    """

    name = "the IMU"
    suspicion = "is the robot in a lift or on a vehicle?"
    endurance = 2.5
    may_overrule = True
    state: WindowState

    def __init__(self, imu: Imu) -> None:
        values = np.zeros(STATE)
        values[DOWN] = 0, GRAVITY, 0
        state = WindowState(
            values=values,
            covariance=np.diag(DEVIATIONS**2),
            renewed=_RENEWED,
            vectors=tuple(np.r_[VELOCITY, DOWN]),
            levels=True,
            constraint=_length_of_gravity,
        )
        super().__init__(state)
        self.imu, self.health = imu, ImuHealth(imu)
        #: Whether `state` is of the window's newest keyframe.
        self.has_state = False

    @property
    def problem(self) -> str:
        """Why the IMU is not used, or ""."""
        return self.health.problem

    @property
    def keyframe_interval(self) -> float:
        """Without a state, it wants a keyframe at once, at which to seed one."""
        return _KEYFRAME_SECONDS if self.has_state or self.problem else 0.0

    @property
    def time_offset(self) -> float:
        """The seconds that take a stamp from the images' clock to the IMU's."""
        return self.state.values[TIME_OFFSET] if self.has_state else self.health.time_offset

    def scale_deviation(self, pose: np.ndarray) -> float:
        """A bias along gravity may as well be an error of the accelerometer's scale."""
        if not (self.has_state and self.trust.trusted and self.health.silence < _BRIDGED_SECONDS):
            return math.inf
        values = self.state.values
        down = values[DOWN] @ pose[:3, :3] @ self.imu.calibration.pose[:3, :3].T
        return abs(float(values[ACCEL_BIAS] @ down)) / GRAVITY**2

    def check_samples(self, stamp: float) -> None:
        """The state outlasts a silence, but not wrong readings."""
        self.health.check_samples(stamp + self.time_offset)
        if self.health.has_wrong_readings:
            self.drop_state()

    def drop_state(self) -> None:
        """Forget the state, and with it the trust."""
        self.has_state, self.trust = False, Trust()

    def adopt_state(self, values: np.ndarray, trusted: bool) -> None:
        """Start from a guess of which no more is known than before any motion."""
        self.state.values[:] = values
        self.state.covariance = np.diag(DEVIATIONS**2)
        self.has_state, self.trust = True, Trust(trusted)

    def guess_state(self, keyframe: StampedPose) -> np.ndarray:
        """The state of an IMU that has not accelerated lately."""
        values = np.zeros(STATE)
        values[TIME_OFFSET] = self.health.time_offset
        stamp = keyframe.stamp + values[TIME_OFFSET]
        force = self.imu.between(stamp - 0.3, stamp + 0.3)[:, 4:].sum(axis=0)
        down = -keyframe.pose[:3, :3] @ self.imu.calibration.pose[:3, :3].T @ force
        values[DOWN] = GRAVITY * down / np.linalg.norm(down) if down.any() else (0, GRAVITY, 0)
        return values

    def predict(
        self, last: Estimate | None, keyframe: StampedPose | None, stamp: float
    ) -> Motion | None:
        """Integrate the samples since the newest keyframe, if the IMU is trusted."""
        if not (keyframe and self._is_usable() and 0 < stamp - keyframe.stamp < _LONGEST_SECONDS):
            return None
        residual = imu_residual(self.imu, self.health.noise, self.state.values, keyframe, stamp)
        by_state = residual.jacobian[:, :STATE]
        covariance = residual.covariance + by_state @ self.state.covariance @ by_state.T
        deviation = math.sqrt(covariance[VELOCITY_ROWS, VELOCITY_ROWS].trace())
        return Motion(self, residual.pose, covariance[_POSE_BLOCK], residual.velocity, deviation)

    def rules_out(self, motion: Motion, keyframe: StampedPose, seen: StampedPose) -> bool:
        """A live IMU feels every acceleration. If it felt too much, the fault may be its own."""
        start, interval = keyframe.pose[:3, 3], seen.stamp - keyframe.stamp
        by_imu = np.linalg.norm(motion.pose[:3, 3] - start)
        by_images = np.linalg.norm(seen.pose[:3, 3] - start)
        felt = np.linalg.norm(motion.velocity - self.state.values[VELOCITY]) * interval
        missed = np.linalg.norm(seen.pose[:3, 3] - motion.pose[:3, 3])
        live = self.health.is_live(seen.stamp + self.time_offset)
        return bool(live and by_imu < by_images and felt < missed)

    def seed(self, keyframe: StampedPose) -> bool:
        """Guess the state, unless there is one or the IMU is out of order."""
        if self.has_state or self.problem:
            return False
        self.adopt_state(self.guess_state(keyframe), trusted=False)
        return True

    def carry_over(self, before: StampedPose, after: StampedPose) -> None:
        """Go on by dead reckoning, or else let the next keyframe seed a new state."""
        if not (self._is_usable() and 0 < after.stamp - before.stamp < _LONGEST_SECONDS):
            self.drop_state()
            return
        reckoning = InertialReckoning(self, before)
        reckoning.advance(after.stamp)
        self.state.values[:] = reckoning.values
        self.state.covariance = reckoning.covariance[:STATE, :STATE]

    def factor(self, before: StampedPose, after: StampedPose, standing: bool) -> Factor | None:
        """The rows are the pose's, the velocity's, the biases' walks, and those of standing."""
        if not self.has_state:
            return None
        values, interval = self.state.values, after.stamp - before.stamp
        if self.problem:
            residual = _unmeasured(before, after)
        else:
            residual = imu_residual(self.imu, self.health.noise, values, before, *after)
        count = 21 if standing else 15
        errors, covariance, reach = np.zeros(count), np.zeros((count, count)), np.zeros(count)
        jacobian, by_renewed = np.zeros((count, AFTER.stop)), np.zeros((count, _RENEWED))
        errors[:9], jacobian[:9] = residual.errors[_FACTOR_ROWS], residual.jacobian[_FACTOR_ROWS]
        covariance[:9, :9] = residual.covariance[np.ix_(_FACTOR_ROWS, _FACTOR_ROWS)]
        reach[:3], reach[6:9] = 1, 2 / interval
        by_renewed[6:15] = np.eye(_RENEWED)
        jacobian[9:15, BIASES] = -np.eye(6)
        covariance[9:15, 9:15] = np.diag(self.health.bias_walks * interval)
        if standing:
            errors[15:18], by_renewed[15:18, VELOCITY] = residual.velocity, _EYE
            errors[18:] = after.pose[:3, 3] - before.pose[:3, 3]
            jacobian[18:, BEFORE][:, :3], jacobian[18:, AFTER][:, :3] = -_EYE, _EYE
            covariance[15:, 15:] = np.diag(np.repeat([_STANDING_SPEED, _STANDING_SHIFT], 3) ** 2)
        return Factor(
            errors=errors,
            covariance=covariance,
            by_poses=jacobian[:, STATE:],
            by_state=jacobian[:, :STATE],
            by_renewed=by_renewed,
            renewed=np.concatenate([residual.velocity, values[BIASES]]),
            translation_reach=reach,
        )

    def learn(self, before: StampedPose, after: StampedPose, check: Check | None) -> None:
        """Follow the noise, and look for faults. Another time offset needs a new state."""
        if check and check.dispensable:
            self.health.follow_noise(check)
        if self.has_state:
            self.health.check_state(self.state.values)
        suspect = not (check and check.agrees)
        if self.health.check_turns([before, after], self.time_offset, search=suspect):
            self.drop_state()

    def dead_reckoning(self, keyframe: StampedPose) -> InertialReckoning | None:
        """Begin at the newest keyframe, if the IMU is trusted and has just agreed."""
        usable = self._is_usable() and not self.trust.disagreements
        return InertialReckoning(self, keyframe) if usable else None

    def describe(self, estimate: Estimate, motion: Motion | None) -> Estimate:
        """Add `inertial`, while the IMU is used."""
        if not self.has_state or self.problem:
            return estimate
        values = self.state.values.copy()
        inertial = InertialEstimate(
            gravity=values[DOWN],
            velocity=motion.velocity.copy() if motion else values[VELOCITY],
            gyro_bias=values[GYRO_BIAS],
            accel_bias=values[ACCEL_BIAS],
            mounting=mounting(self.imu, values),
            time_offset=float(values[TIME_OFFSET]),
            trusted=self.trust.trusted,
        )
        return dataclasses.replace(estimate, inertial=inertial)

    def _is_usable(self) -> bool:
        return self.has_state and self.trust.trusted and not self.problem


class InertialReckoning:
    """The IMU's own pose and state since a keyframe, with their joint covariance."""

    def __init__(self, model: InertialModel, keyframe: StampedPose) -> None:
        self._model, self._now = model, keyframe
        self._noise = model.health.noise.copy()
        self.values = model.state.values.copy()
        #: Of the state, and then of the pose.
        self.covariance = np.zeros((BEFORE.stop, BEFORE.stop))
        self.covariance[:STATE, :STATE] = model.state.covariance

    def advance(self, stamp: float) -> Motion:
        """Go on to this stamp."""
        if stamp > self._now.stamp:
            self._integrate(stamp)
        return Motion(
            model=self._model,
            pose=self._now.pose,
            covariance=self.covariance[BEFORE, BEFORE],
            velocity=self.values[VELOCITY].copy(),
            velocity_deviation=math.sqrt(self.covariance[VELOCITY, VELOCITY].trace()),
        )

    def _integrate(self, stamp: float) -> None:
        """The new velocity and pose are those that keep the residual at zero."""
        residual = imu_residual(self._model.imu, self._noise, self.values, self._now, stamp)
        moved = np.r_[VELOCITY, BEFORE]
        by_moved = np.zeros((9, 9))
        by_moved[VELOCITY_ROWS, :3], by_moved[:, 3:] = _EYE, residual.jacobian[:, AFTER]
        solve = np.linalg.inv(by_moved)
        transition = np.eye(BEFORE.stop)
        transition[moved] = -solve @ residual.jacobian[:, : BEFORE.stop]
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance[np.ix_(moved, moved)] += solve @ residual.covariance @ solve.T
        walks = self._model.health.bias_walks * (stamp - self._now.stamp)
        self.covariance[BIASES, BIASES] += np.diag(walks)
        self.values[VELOCITY] = residual.velocity
        self._now = StampedPose(stamp, residual.pose)


def _unmeasured(before: StampedPose, after: StampedPose) -> ImuResidual:
    """Without samples nothing ties the poses, and the velocity is known only roughly."""
    velocity = (after.pose - before.pose)[:3, 3] / (after.stamp - before.stamp)
    covariance = DEVIATIONS[0] ** 2 * np.eye(9)
    return ImuResidual(after.pose, velocity, np.zeros(9), np.zeros((9, AFTER.stop)), covariance)


def _length_of_gravity(values: np.ndarray) -> np.ndarray:
    length, row = math.hypot(*values[DOWN].tolist()), np.zeros((1, STATE + 1))
    row[0, DOWN], row[0, -1] = values[DOWN] / length, GRAVITY - length
    return row / GRAVITY_DEVIATION
