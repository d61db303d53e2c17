"""The start of one camera: structure from motion, aligned with the IMU (Qin et al. 2018)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.imu import NOT_USED
from ffd_ros.cameras.poses import StampedPose
from ffd_ros.odometry.estimation.locating import LEAST_INLIERS
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.estimation.structure import (
    MEDIAN_DEPTH,
    History,
    NoStructure,
    Structure,
    TrackedFrame,
)
from ffd_ros.odometry.inertial.factor import (
    ACCEL_BIAS,
    BIASES,
    DEVIATIONS,
    DOWN,
    GRAVITY,
    GRAVITY_DEVIATION,
    POSITION_ROWS,
    ROTATION_ROWS,
    TIME_OFFSET,
    VELOCITY,
    VELOCITY_ROWS,
    imu_residual,
)
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.model import InertialModel
from ffd_ros.odometry.motion.model import Motion

_SCALE_DEVIATION = 0.12  # the share to which the scale must be known
_RELAPSE_SECONDS = 30.0
_SPEED_ERROR, _GRAVITY_ERROR = 0.1, 0.7  # m/s and m/s^2, by which two estimates may differ
# The errors of a structure's steps: in radians, and in its own unit of length.
_TURN_NOISE, _STEP_NOISE = 1e-3, 2.5e-4 * MEDIAN_DEPTH
_ITERATIONS, _SETTLED = 6, 0.01  # at most; and the share by which the scale then still changes
_FOR_CHANGE = "waiting for a change of speed or direction: the IMU cannot tell the scale without"
_NEGATED = NOT_USED + "its accelerometer's signs are reversed: it must read up at rest"

# The alignment's unknowns are the scale, these values of the state, each frame's velocity, and the
# error of each of the structure's steps.
_SHARED = np.r_[BIASES, DOWN, TIME_OFFSET]
_FIRST_VELOCITY = 1 + len(_SHARED)


class Alignment(NamedTuple):
    """What the IMU makes of a structure, along that one's axes."""

    scale: float
    deviation: float  # of the scale
    state: np.ndarray  # the inertial one, at the first frame
    velocity: np.ndarray  # at the last frame


class Start(NamedTuple):
    """A structure in metres, from which odometry can start."""

    structure: Structure
    alignment: Alignment


class MonoStart:
    """Gathers frames until the last seconds alone give the scale."""

    def __init__(self, inertial: InertialModel) -> None:
        self._inertial = inertial
        self._history = History()
        self._last_attempt: Structure | None = None
        self._is_running = False
        self._last_failure = -math.inf  # when a start last ended in a fault of the IMU
        #: What it waits for.
        self.waiting = str(NoStructure.without_motion())

    def give_up(self, stamp: float, was_blind: bool = False) -> None:
        """Drop the running state, at a frame that is lost.

        A wrong start or a blind camera also make the IMU look faulty. So its faults are cleared,
        unless the camera could see and this is the second start that fails in a short time.
        """
        health = self._inertial.health
        self._inertial.drop_state()
        if self._is_running and was_blind:
            health.clear_faults()
        elif self._is_running and health.has_wrong_readings:
            if abs(stamp - self._last_failure) > _RELAPSE_SECONDS:
                health.clear_faults()
            self._last_failure = stamp
        self._is_running = False

    def attempt(self, frame: TrackedFrame, model: ObservationModel) -> Start | None:
        """Take a frame. Returns None while there is no start, and `waiting` then says why."""
        inertial, health = self._inertial, self._inertial.health
        if len(frame.ids) < LEAST_INLIERS:
            self.waiting = health.problem or f"there are only {len(frame.ids)} tracks"
            return None
        self.waiting = health.problem or self.waiting
        if health.silence or not self._history.add(frame):
            return None
        try:
            structure = self._history.structure(model)
        except NoStructure as lack:
            self.waiting = health.problem or str(lack)
            return None
        poses = structure.stamped_poses
        if health.check_turns(poses, inertial.time_offset, search=True):
            inertial.drop_state()
        if health.problem:
            self.waiting = health.problem
            return None
        found = align(structure, inertial.imu, health.least_noise, inertial.guess_state(poses[0]))
        earlier, scaled = self._last_attempt, structure.scaled(found.scale)
        self._last_attempt = scaled
        is_precise = found.deviation < _SCALE_DEVIATION * abs(found.scale)
        # Among many attempts some look precise by chance, but those seldom agree with the last.
        if not is_precise or (earlier and _differ_in_scale(earlier, scaled)):
            self.waiting = _FOR_CHANGE
            return None
        if found.scale < 0:
            self.waiting = _NEGATED
            return None
        self._history = History()
        self.waiting = _FOR_CHANGE
        return Start(scaled, found)

    def errors_of(self, start: Start, motion: Motion) -> tuple[float, float]:
        """By how many m/s and radians of tilt the IMU's own motion is off a start at that frame."""
        turn, found = motion.pose[:3, :3], start.alignment
        speed = np.linalg.norm(turn @ found.velocity - motion.velocity)
        force = np.linalg.norm(turn @ found.state[DOWN] - self._inertial.state.values[DOWN])
        return float(speed), float(force) / GRAVITY

    def confirms(self, start: Start, motion: Motion) -> bool:
        """Whether those errors are within the start's own."""
        speed, tilt = self.errors_of(start, motion)
        found = start.alignment
        by_scale = 2 * found.deviation / found.scale * np.linalg.norm(found.velocity)
        return bool(speed < _SPEED_ERROR + by_scale and tilt < _GRAVITY_ERROR / GRAVITY)

    def hand_over(self, start: Start, pose: np.ndarray) -> None:
        """Give the IMU its state at the first frame, in a world where the last has this pose."""
        self._inertial.health.clear_faults()
        self._is_running = True
        values = start.alignment.state.copy()
        values[ACCEL_BIAS] = 0  # the window finds it again from the same samples, with the lens
        values[VELOCITY] = pose[:3, :3] @ values[VELOCITY]
        values[DOWN] = pose[:3, :3] @ values[DOWN]
        self._inertial.adopt_state(values, trusted=True)


def _differ_in_scale(first: Structure, second: Structure) -> bool:
    """Whether they disagree on the distance between the ends of the frames that they share."""
    shared = np.intersect1d(first.stamps, second.stamps)
    if len(shared) < 2:
        return False
    lengths = []
    for structure in (first, second):
        start, end = structure.poses[np.searchsorted(structure.stamps, shared[[0, -1]]), :3, 3]
        lengths.append(np.linalg.norm(end - start))
    return bool(abs(lengths[0] - lengths[1]) > _SCALE_DEVIATION * lengths[1])


def align(structure: Structure, imu: Imu, noise: np.ndarray, guess: np.ndarray) -> Alignment:
    """Fit the scale and the inertial state to the IMU's residuals between the frames.

    The structure's errors are unknowns too. Taken for exact, its noise would pass for accelerations
    that the IMU has not felt, and so shrink the scale.
    """
    count = len(structure.stamps)
    values = np.zeros(_FIRST_VELOCITY + 3 * count + 3 * (count - 1))
    values[0], values[1:_FIRST_VELOCITY] = 1.0, guess[_SHARED]
    state = guess.copy()
    for _ in range(_ITERATIONS):
        state[_SHARED] = values[1:_FIRST_VELOCITY]
        blocks = [_prior_rows(state, guess, len(values))]
        blocks += [_rows(structure, imu, noise, state, values, n) for n in range(count - 1)]
        jacobian, residuals = np.hsplit(np.concatenate(blocks), [len(values)])
        covariance = np.linalg.inv(jacobian.T @ jacobian + 1e-6 * np.eye(len(values)))
        step = covariance @ jacobian.T @ residuals[:, 0]
        values += step
        if abs(step[0]) < _SETTLED * abs(values[0]):
            break
    misfit = np.square(jacobian @ step - residuals[:, 0]).sum() / (len(jacobian) - len(values))
    state[_SHARED] = values[1:_FIRST_VELOCITY]
    state[VELOCITY] = values[_vector(0)]
    deviation = float(np.sqrt(covariance[0, 0] * max(misfit, 1)))
    return Alignment(values[0], deviation, state, values[_vector(count - 1)])


def _vector(index: int) -> slice:
    """The place of a velocity among the unknowns. The errors of the steps follow the last."""
    return np.s_[_FIRST_VELOCITY + 3 * index : _FIRST_VELOCITY + 3 * index + 3]


def _prior_rows(state: np.ndarray, guess: np.ndarray, count: int) -> np.ndarray:
    """Whitened rows for what is known before any motion, with the residual as a last column."""
    rows = np.zeros((len(_SHARED) + 1, count + 1))
    rows[:-1, 1:_FIRST_VELOCITY] = np.diag(1 / DEVIATIONS[_SHARED])
    rows[:-1, -1] = (guess - state)[_SHARED] / DEVIATIONS[_SHARED]
    length, by_state = np.linalg.norm(state[DOWN]), np.zeros(len(state))
    by_state[DOWN] = state[DOWN] / length
    rows[-1, 1:_FIRST_VELOCITY] = by_state[_SHARED] / GRAVITY_DEVIATION
    rows[-1, -1] = (GRAVITY - length) / GRAVITY_DEVIATION
    return rows


def _rows(
    structure: Structure,
    imu: Imu,
    noise: np.ndarray,
    state: np.ndarray,
    values: np.ndarray,
    index: int,
) -> np.ndarray:
    """The same for the IMU's residual from the frame of this index to the next, and that step."""
    first, second = _vector(index), _vector(index + 1)
    error, scale = _vector(len(structure.stamps) + index), values[0]
    before, after = structure.poses[index : index + 2].copy()
    step = after[:3, 3] - before[:3, 3] + values[error]
    after[:3, 3] = before[:3, 3] + scale * step
    state[VELOCITY] = values[first]
    keyframe = StampedPose(structure.stamps[index], before)
    residual = imu_residual(imu, noise, state, keyframe, structure.stamps[index + 1], after)
    rows = np.zeros((12, len(values) + 1))
    rows[POSITION_ROWS, 0] = step
    rows[POSITION_ROWS, error] = scale * np.eye(3)
    rows[:9, 1:_FIRST_VELOCITY] = residual.jacobian[:, _SHARED]
    rows[:9, first] = residual.jacobian[:, VELOCITY]
    rows[VELOCITY_ROWS, second] = np.eye(3)
    rows[:9, -1] = -residual.errors
    rows[VELOCITY_ROWS, -1] = residual.velocity - values[second]
    covariance = residual.covariance.copy()
    covariance[ROTATION_ROWS, ROTATION_ROWS] += _TURN_NOISE**2 * np.eye(3)
    rows[:9] = np.linalg.solve(np.linalg.cholesky(covariance), rows[:9])
    rows[9:, error] = np.eye(3) / _STEP_NOISE
    rows[9:, -1] = -values[error] / _STEP_NOISE
    return rows
