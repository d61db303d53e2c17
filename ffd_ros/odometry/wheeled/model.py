"""The wheels as a motion model."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import (
    StampedPose,
    cross_matrix,
    inverted,
    propagate_covariance,
    rotation_vector,
)
from ffd_ros.odometry.motion.model import Check, Factor, Motion, MotionModel, Trust, WindowState
from ffd_ros.odometry.results import Estimate, WheelEstimate
from ffd_ros.odometry.wheeled.factor import (
    CURVATURE,
    DEVIATIONS,
    MOUNTING_TURN,
    SCALE,
    STATE,
    TILT,
    TIME_OFFSET,
    TURNING,
    UP,
    WheelResidual,
    base_motion,
    refined_mounting,
    rolled,
    variances,
    wheel_residual,
)
from ffd_ros.odometry.wheeled.health import WheelHealth
from ffd_ros.odometry.wheeled.timing import ClockSearch
from ffd_ros.odometry.wheeled.travel import Increment, Travel
from ffd_ros.odometry.wheeled.wheels import Wheels

# Seconds between keyframes at most: while the wheels roll, so that a slip soon shows, and else.
_ROLLING_SECONDS, _IDLE_SECONDS = 0.3, 2.0
_BRIDGED_SECONDS = 10.0  # without poses, for which one camera goes on by its tracks
# One camera that moves the wheels' way, but by another length, takes their scale after so many
# keyframes. So long, they may slip.
_SLIPPING_KEYFRAMES = 12
_LEAST_SCALE = 0.2  # If one moves by less than this share of the other's way, it stands.
_RENEWED = 3  # the scale, the turning factor and the curvature change with the floor and the load
_WALKS = np.array([1e-3, 5e-3, 1e-3]) ** 2  # their variances for a metre
_SHIFT = 0.05  # seconds, over which the derivative by the time offset is taken
_PLANAR_ROWS = [0, 1, 5]
_WHEELBASE = 0.3  # metres, over which a base rises as it tilts
_SPEED_DEVIATION = 0.01  # m/s


class _Comparison(NamedTuple):
    increment: Increment
    residual: WheelResidual


class WheelModel(MotionModel):
    """It is trusted from the start, and gives poses for as long as the images give none."""

    name = "the wheels"
    suspicion = "do they spin or slip, or is the robot being carried?"
    endurance = math.inf
    state: WindowState

    def __init__(self, wheels: Wheels, learns_scale: bool) -> None:
        """The scale can only be learnt from another sensor that has one."""
        super().__init__(WindowState(np.zeros(STATE), np.diag(DEVIATIONS**2), _RENEWED))
        self.wheels, self.health, self.trust = wheels, WheelHealth(), Trust(trusted=True)
        self._learns_scale = learns_scale
        self._travel = Travel(wheels.samples)
        self._is_rolling = False
        self._needs_seed = False
        self._search = ClockSearch()
        self._compared_with: StampedPose | None = None
        self._comparison: _Comparison | None = None
        self._refine_mounting()

    @property
    def problem(self) -> str:
        """Why the wheels are not used, or ""."""
        return self.health.problem

    @property
    def keyframe_interval(self) -> float:
        """Even wheels that idle want some, since their samples are not kept for long."""
        return _ROLLING_SECONDS if self._is_rolling else _IDLE_SECONDS

    @property
    def mounting(self) -> np.ndarray:
        """The camera's pose in the base, as it has been refined."""
        if self.state.values.tobytes() != self._refined_for:
            self._refine_mounting()
        return self._mounting

    def _refine_mounting(self) -> None:
        self._refined_for = self.state.values.tobytes()
        self._mounting = refined_mounting(self.wheels.mounting, self.state.values)
        self._to_base = inverted(self._mounting)

    def increment(self, start: float, end: float) -> Increment | None:
        """The motion between two stamps of the images, unless it is not known."""
        if self._travel.samples is not self.wheels.samples:
            self._travel = Travel(self.wheels.samples)
        values = self.state.values.tolist()
        offset, turning = values[TIME_OFFSET], math.exp(values[TURNING])
        if end <= start:
            return None
        return self._travel.increment(start + offset, end + offset, turning, values[CURVATURE])

    def scale_deviation(self, pose: np.ndarray) -> float:
        """A scale that is learnt has its deviation in the window."""
        if self.health.is_misfit or self.health.silence > _BRIDGED_SECONDS:
            return math.inf
        return 0.0 if self._learns_scale else float(DEVIATIONS[SCALE])

    def check_samples(self, stamp: float) -> None:
        """The state outlasts a silence, but not a misfit."""
        offset = float(self.state.values[TIME_OFFSET])
        self.health.check_samples(self.wheels.samples[:, 0], stamp + offset)
        self._needs_seed |= self.health.is_misfit
        recent = self.wheels.between(stamp + offset - _ROLLING_SECONDS, stamp + offset)
        self._is_rolling = len(recent) > 1 and math.dist(recent[0, 1:], recent[-1, 1:]) > 1e-3

    def predict(
        self, last: Estimate | None, keyframe: StampedPose | None, stamp: float
    ) -> Motion | None:
        """Go on from the last estimate, so that a slip since the keyframe misleads no track."""
        if not (last and keyframe and self.trust.trusted) or self.health.is_misfit:
            return None
        step, whole = self.increment(last.stamp, stamp), self.increment(keyframe.stamp, stamp)
        if not (step and whole):
            return None
        pose = self.moved(last.pose, step)
        covariance = self.covariance(keyframe.pose, pose, whole, stamp - keyframe.stamp)
        velocity = (pose - last.pose)[:3, 3] / (stamp - last.stamp)
        return Motion(self, pose, covariance, velocity, _SPEED_DEVIATION)

    def moved(self, pose: np.ndarray, increment: Increment) -> np.ndarray:
        """The camera's pose after an increment."""
        mounting = self.mounting
        return pose @ self._to_base @ base_motion(increment, self.state.values) @ mounting

    def covariance(
        self, before: np.ndarray, after: np.ndarray, increment: Increment, seconds: float
    ) -> np.ndarray:
        """Of the camera's pose after an increment, by the noise and by what is not yet learnt."""
        forward, sideways, up, roll, pitch, turn = variances(increment, seconds, self.health.noise)
        unknown, length = self.state.covariance.diagonal().tolist(), increment.x**2 + increment.y**2
        _, of_pitch, of_heading = unknown[MOUNTING_TURN]
        forward += length * unknown[SCALE]
        sideways += length * of_heading
        up += length * of_pitch
        turn += increment.turn**2 * unknown[TURNING] + length * unknown[CURVATURE]
        # From the base's axes to the world's, and from the base to the camera, which a turn swings.
        mounting, jacobian = self.mounting, np.zeros((6, 6))
        jacobian[:3, :3] = jacobian[3:, 3:] = axes = before[:3, :3] @ mounting[:3, :3].T
        jacobian[:3, 3:] = cross_matrix(after[:3, :3] @ self._to_base[:3, 3]) @ axes
        return jacobian * (forward, sideways, up, roll, pitch, turn) @ jacobian.T

    def seed(self, keyframe: StampedPose) -> bool:
        """Forget what was learnt during a misfit or with a wrong clock, once that is over."""
        if not self._needs_seed or self.health.is_misfit:
            return False
        self._needs_seed = False
        self.state.values[:TIME_OFFSET] = 0
        self.state.covariance = np.diag(DEVIATIONS**2)
        return True

    def carry_over(self, before: StampedPose, after: StampedPose) -> None:
        """A slip is forgotten with the window in which it was seen."""
        self.trust = Trust(trusted=True)

    def factor(self, before: StampedPose, after: StampedPose, standing: bool) -> Factor | None:
        """The rows are the pose's, and the walks of the renewed values."""
        if self.problem or not (compared := self._compare(before, after)):
            return None
        increment, residual = compared
        values = self.state.values
        own = np.array(variances(increment, after.stamp - before.stamp, self.health.noise))
        # Wheels do not feel a slope. A change of it that the images show is taken to be a ramp's.
        tilt = residual.errors[TILT] @ residual.errors[TILT]
        own[TILT] += tilt
        own[UP] += tilt * (math.hypot(*residual.motion[:3, 3]) + _WHEELBASE) ** 2
        by_state = np.vstack([residual.by_state, -np.eye(_RENEWED, STATE)])
        by_state[:6, SCALE] *= self._learns_scale
        by_state[_PLANAR_ROWS, TIME_OFFSET] = self._by_offset(before.stamp, after.stamp, own)
        return Factor(
            errors=np.append(residual.errors, np.zeros(_RENEWED)),
            covariance=np.diag(np.append(own, _WALKS * (rolled(increment) + 1e-3))),
            by_poses=np.vstack([residual.by_poses, np.zeros((_RENEWED, 12))]),
            by_state=by_state,
            by_renewed=np.eye(6 + _RENEWED, _RENEWED, -6),
            renewed=values[:_RENEWED].copy(),
            translation_reach=np.repeat([1.0, 0.0], [3, 3 + _RENEWED]),
        )

    def is_bridged(self, before: StampedPose, after: StampedPose, surprise: float) -> bool:
        """One camera keeps its own scale, unless the two have long differed in nothing else."""
        increment = self.increment(before.stamp, after.stamp)
        if not increment or self.trust.disagreements < _SLIPPING_KEYFRAMES:
            return True
        by_wheels = (self.moved(before.pose, increment) - before.pose)[:3, 3]
        by_images = (after.pose - before.pose)[:3, 3]
        longer = max(by_wheels @ by_wheels, by_images @ by_images)
        return bool(by_wheels @ by_images <= _LEAST_SCALE * longer)

    def learn(self, before: StampedPose, after: StampedPose, check: Check | None) -> None:
        """Follow the noise while the wheels are trusted, and look for a misfit or a wrong clock."""
        if not (compared := self._compare(before, after)):
            return
        increment, residual = compared
        if check and self.trust.trusted:
            self.health.follow_noise(increment, check)
        values = self.state.values
        self.health.compare(after.stamp, increment, residual)
        if self._search.is_over:
            return
        motion = residual.motion
        self._search.add(before.stamp, after.stamp, motion[0, 3], rotation_vector(motion)[2])
        offset = self._search.find(self._travel, values[TIME_OFFSET])
        if offset is not None and not (check and check.agrees):
            values[TIME_OFFSET], self._needs_seed = offset, True
            self.trust = Trust(trusted=True)
            self.health.clear_faults()

    def dead_reckoning(self, keyframe: StampedPose) -> WheelReckoning | None:
        """Begin at the newest keyframe, if the wheels have just agreed."""
        return None if self.problem or self.trust.disagreements else WheelReckoning(self, keyframe)

    def describe(self, estimate: Estimate, motion: Motion | None) -> Estimate:
        """Add `wheels`, while they are used."""
        if self.problem:
            return estimate
        values = self.state.values.tolist()
        wheels = WheelEstimate(
            scale=math.exp(values[SCALE]),
            turning=math.exp(values[TURNING]),
            mounting=self.mounting.copy(),
            time_offset=values[TIME_OFFSET],
            trusted=self.trust.trusted,
        )
        return dataclasses.replace(estimate, wheels=wheels)

    def _compare(self, before: StampedPose, after: StampedPose) -> _Comparison | None:
        """A new keyframe is asked about more than once, so the last answer is kept."""
        if after is not self._compared_with:
            self._compared_with, self._comparison = after, None
            if increment := self.increment(before.stamp, after.stamp):
                poses = before.pose, after.pose
                residual = wheel_residual(increment, self.state.values, self.mounting, *poses)
                self._comparison = _Comparison(increment, residual)
        return self._comparison

    def _by_offset(self, start: float, end: float, own: np.ndarray) -> np.ndarray:
        """By central differences. While the speeds change by less than their noise, none shows."""
        early, late = (self.increment(start + s, end + s) for s in (-_SHIFT, _SHIFT))
        if not (early and late):
            return np.zeros(3)
        change = np.array([early.x - late.x, early.y - late.y, early.turn - late.turn])
        shows = (change**2 / own[_PLANAR_ROWS]).sum() > 9
        return shows * change / (2 * _SHIFT)


class WheelReckoning:
    """The wheels' own pose since a keyframe."""

    def __init__(self, model: WheelModel, keyframe: StampedPose) -> None:
        self._model, self._now = model, keyframe
        self._covariance = np.zeros((6, 6))
        self._velocity = np.zeros(3)

    def advance(self, stamp: float) -> Motion:
        """Go on to this stamp."""
        model, now = self._model, self._now
        if increment := model.increment(now.stamp, stamp):
            pose, seconds = model.moved(now.pose, increment), stamp - now.stamp
            translation = (pose - now.pose)[:3, 3]
            self._covariance = propagate_covariance(self._covariance, translation)
            self._covariance += model.covariance(now.pose, pose, increment, seconds)
            self._now, self._velocity = StampedPose(stamp, pose), translation / seconds
        return Motion(model, self._now.pose, self._covariance, self._velocity, _SPEED_DEVIATION)
