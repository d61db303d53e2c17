"""Whether an IMU can be believed, how noisy it really is, and what is wrong with it if not."""

from __future__ import annotations

import itertools
import math
from collections import deque

import numpy as np

from ffd_ros.cameras.imu import NOT_USED
from ffd_ros.cameras.poses import rotation_vector
from ffd_ros.odometry.inertial.factor import GRAVITY, MOUNTING, OFFSET, Factor
from ffd_ros.odometry.inertial.imu import Imu

# The densities of noise and of the biases' walks. A robot's vibration is in no data sheet.
_LEAST_NOISE, _LEAST_WALKS = (3e-4, 1e-2), (1e-5, 1e-4)
_MOST_NOISE = 0.05, 1.0
_SILENT_SECONDS = 0.3
_SURPRISE = 16.3  # chi^2 with three degrees of freedom, at 99.9%
_AGREEING = 4  # keyframes in a row, after which the IMU is trusted, or no longer
_MOST_GRAVITY_ERROR = 1.3  # m/s^2, by which the mean reading of some seconds may be off
_SPEED_CHANGE = 1.0  # m/s, which motion may add to its integral
_MOST_BIAS, _MOST_TURN, _MOST_OFFSET = 1.0, math.radians(12), 0.15  # m/s^2, and seconds
_LEAST_TURNING = 0.04  # rad/s, by which the camera's turning must vary to check the gyroscope
_MISFIT = "it does not move with the camera: check its mounting, its axes and its clock"
_DEGREES = "its gyroscope seems to give degrees a second, and must give radians"
_BIASED = "its accelerometer is off by over 1 m/s^2, and must read 9.81 at rest: calibrate it"


class ImuHealth:
    """A fault of the readings lasts until odometry is reset; one of the stream ends with it."""

    def __init__(self, imu: Imu, doubt: float) -> None:
        """Errors of `doubt` times their variance are put down to the images."""
        self._imu, self._doubt, given = imu, doubt, imu.calibration
        self.quietest = np.maximum((given.gyro_noise, given.accel_noise), _LEAST_NOISE)
        self.noise = self.quietest.copy()
        #: The variances that the six biases gain a second.
        self.walks = np.maximum((given.gyro_walk, given.accel_walk), _LEAST_WALKS).repeat(3) ** 2
        self._rates: deque[np.ndarray] = deque(maxlen=60)  # seen, felt, and the latter's variance
        self._of_stream, self._of_readings, self._of_turns = "it has sent no samples", "", ""
        self._agreeing, self._disagreeing, self._checked, self.trusted = 0, 0, -math.inf, False

    @property
    def problem(self) -> str:
        """Why the IMU is not used, or ""."""
        cause = self._of_stream or self._of_readings
        return cause and NOT_USED + cause

    def acquit(self) -> None:
        """Forget what was held against the readings, as they were checked with a wrong state."""
        self.noise, self._of_readings = self.quietest.copy(), ""
        self._rates.clear()

    def restart(self, trusted: bool = False) -> None:
        """For a new inertial state."""
        self._agreeing, self._disagreeing, self.trusted = 0, 0, trusted

    def check_samples(self, stamp: float) -> None:
        """At each frame, whose stamp is on the IMU's clock."""
        stamps = self._imu.samples[:, 0]
        at = stamps.searchsorted(stamp)
        away = min(stamps[max(at - 1, 0) : at + 1] - stamp, key=abs, default=math.nan)
        if math.isnan(away):
            self._of_stream = "it has sent no samples"
        elif abs(away) > _SILENT_SECONDS:
            self._of_stream = (
                "its samples have stopped, or are stamped by another clock than the images"
            )
        elif self._of_stream or abs(stamp - self._checked) > 0.5:
            self._checked = stamp
            self._of_stream = _implausible(self._imu.between(stamp - 4, stamp + 0.2))

    def is_live(self, stamp: float) -> bool:
        """Whether the last keyframe agreed, and both sensors' readings have changed just now."""
        changes = np.diff(self._imu.between(stamp - 0.1, stamp)[:, 1:], axis=0)
        return bool(not self._disagreeing and changes[:, :3].any() and changes[:, 3:].any())

    def weigh(
        self,
        own: Factor,
        spread: np.ndarray,
        state: np.ndarray,
        stamps: tuple[float, float],
        before: np.ndarray,
        after: np.ndarray,
    ) -> Factor:
        """Take the factor to a keyframe that the images have located, and its errors' `spread`.

        The noise follows the errors. A factor that surprises is given as little weight as fits.
        """
        errors, covariance = own.errors, own.covariance.copy()
        parts = np.s_[:3], np.s_[6:]
        squares = np.array(
            [errors[at] @ np.linalg.solve(spread[at, at], errors[at]) for at in parts]
        )
        self.noise = np.maximum(
            self.noise * (squares / 3 / self._doubt).clip(0.5, 100) ** 0.1, self.quietest
        )
        for at, size in zip((np.s_[:3], np.s_[3:]), squares, strict=True):
            if size > _SURPRISE:
                unseen = errors.copy()
                unseen[3:6] = 2 * errors[6:] / (stamps[1] - stamps[0])
                covariance[at, at] += np.diag(
                    np.square(unseen[at]).reshape(-1, 3).sum(axis=1).repeat(3)
                )
        self._agreeing = self._agreeing + 1 if squares.max() < _SURPRISE else 0
        self._disagreeing = 0 if self._agreeing else self._disagreeing + 1
        self.trusted |= self._agreeing >= _AGREEING
        self.trusted &= self._disagreeing < _AGREEING
        self._note_turn(stamps, before, after, state[OFFSET])
        self._compare_turns()
        moved = abs(state[OFFSET] - self._imu.calibration.time_offset) > _MOST_OFFSET
        turned = np.linalg.norm(state[MOUNTING]) > _MOST_TURN
        if np.linalg.norm(state[6:9]) > _MOST_BIAS:
            self._of_readings = _BIASED
        elif moved or turned or (self.noise > _MOST_NOISE).any():
            self._of_readings = _MISFIT
        self._of_readings = self._of_turns or self._of_readings
        return own._replace(covariance=covariance)

    def check_structure(self, stamps: list[float], poses: np.ndarray) -> str:
        """What one camera's poses, of any scale, show to be wrong with the gyroscope; or ""."""
        for times, pair in zip(itertools.pairwise(stamps), itertools.pairwise(poses), strict=True):
            self._note_turn(times, *pair, self._imu.calibration.time_offset)
        self._compare_turns()
        return self._of_turns and NOT_USED + self._of_turns

    def _note_turn(
        self, stamps: tuple[float, float], before: np.ndarray, after: np.ndarray, offset: float
    ) -> None:
        start, end = stamps[0] + offset, stamps[1] + offset
        samples = self._imu.between(start, end)
        if len(samples) > 1 and np.diff([start, *samples[:, 0], end]).max() < 0.05:
            turn, gyro = rotation_vector(before[:3, :3].T @ after[:3, :3]), samples[:, 1:4]
            seen = self._imu.calibration.pose[:3, :3] @ turn / (end - start)
            variance = (np.diff(gyro, axis=0) ** 2).mean(axis=0) / 2 / len(gyro)
            self._rates.append(np.array([seen, gyro.mean(axis=0), variance]))

    def _compare_turns(self) -> None:
        """Less their means, for the bias. The finding stays while there is too little turning."""
        if len(self._rates) < 5:
            return
        rates = np.array(self._rates)
        seen, felt = (rates[:, :2] - rates[:, :2].mean(axis=0)).transpose(1, 0, 2)
        signal, power, misfit = (np.vdot(each, each) for each in (seen, felt, felt - seen))
        if max(signal, power / 1000) >= _LEAST_TURNING**2 * len(seen):
            cause = _DEGREES if 30**2 * signal < power < 100**2 * signal else _MISFIT
            self._of_turns = "" if misfit < signal / 3 + 3 * rates[:, 2].sum() else cause


def _implausible(samples: np.ndarray) -> str:
    """What is wrong with an accelerometer that has read this, or ""."""
    if len(samples) < 10:
        return ""
    tens = samples[len(samples) % 10 :, 4:].reshape(-1, 10, 3)  # each averages vibration away
    forces = np.linalg.norm(tens.mean(axis=1), axis=1)
    if forces.mean() < GRAVITY / 3:
        return "its accelerometer does not feel gravity: is that taken out, or does it read in g?"
    by_motion = min(2 * forces.std(), _SPEED_CHANGE / np.ptp(samples[:, 0]))
    return _BIASED if abs(forces.mean() - GRAVITY) > _MOST_GRAVITY_ERROR + by_motion else ""
