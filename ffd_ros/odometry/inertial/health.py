"""Whether an IMU can be believed, how noisy it really is, and what is wrong with it if not."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ffd_ros.cameras.imu import NOT_USED
from ffd_ros.cameras.poses import StampedPose
from ffd_ros.odometry.inertial.factor import ACCEL_BIAS, GRAVITY, MOUNTING, TIME_OFFSET
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.turns import Turn, compare_turns, find_time_offset
from ffd_ros.odometry.motion.model import Check

# The densities of noise, of the gyroscope and of the accelerometer. A robot's vibration is in no
# data sheet, and some presets state far more noise than any IMU has.
_LEAST_NOISE, _MOST_STATED_NOISE = (3e-4, 1e-2), (5e-3, 0.1)
_MOST_NOISE = 0.05, 1.0  # that the errors may show
_LEAST_WALKS = 1e-5, 1e-4  # the densities of the biases' walks
_SILENT_SECONDS = 0.3
_CHECK_SECONDS = 0.5  # from one look at the accelerometer's mean to the next
_MOST_GRAVITY_ERROR = 1.3  # m/s^2, by which the mean reading of some seconds may be off
_SPEED_CHANGE = 1.0  # m/s, which motion may add to its integral
_CORNERING_SPEED = 15.0  # m/s, up to which a lasting turn may add to the reading
_MOST_BIAS = 1.0  # m/s^2
_MOST_MOUNTING_ERROR = math.radians(12)
_MOST_REFINED_OFFSET = 0.15  # seconds
_KEPT_TURNS = 60

_NO_SAMPLES = "it has sent no samples"
_STOPPED = "its samples have stopped, or are stamped by another clock than the images"
_MISFIT = "it does not move with the camera: check its mounting, its axes and its clock"
_DEGREES = "its gyroscope seems to give degrees a second, and must give radians"
_BIASED = "its accelerometer is off by over 1 m/s^2, and must read 9.81 at rest: calibrate it"
_WEIGHTLESS = "its accelerometer does not feel gravity: is that taken out, or does it read in g?"


class ImuHealth:
    """A fault that the samples alone show ends by itself. One that the images show lasts."""

    def __init__(self, imu: Imu) -> None:
        self._imu, given = imu, imu.calibration
        stated = given.gyro_noise, given.accel_noise
        self._stated_noise = np.clip(stated, _LEAST_NOISE, _MOST_STATED_NOISE)
        #: The two densities of noise, as stated or as the samples scatter, whichever is more.
        self.least_noise = self._stated_noise
        #: Those as the errors against the images show them.
        self.noise = self.least_noise.copy()
        #: The variances that the six biases gain a second.
        walks = np.maximum((given.gyro_walk, given.accel_walk), _LEAST_WALKS)
        self.bias_walks = walks.repeat(3) ** 2
        #: The calibration's, or what the turns have shown instead. The window refines it.
        self.time_offset = given.time_offset
        #: The seconds since the samples stopped; 0 while they come.
        self.silence = math.inf
        self._turns: deque[Turn] = deque(maxlen=_KEPT_TURNS)
        self._checked = -math.inf
        self._stream_fault = _NO_SAMPLES
        self._gravity_fault = ""
        self._turn_fault = ""
        self._state_fault = ""

    @property
    def problem(self) -> str:
        """Why the IMU is not used, or ""."""
        cause = self._stream_fault or self._gravity_fault or self._turn_fault or self._state_fault
        return cause and NOT_USED + cause

    @property
    def has_wrong_readings(self) -> bool:
        """Whether there is another problem than a lack of samples."""
        return bool(self._gravity_fault or self._turn_fault or self._state_fault)

    def clear_faults(self) -> None:
        """Forget what the images have shown, because it was checked with a wrong state."""
        self.noise = self.least_noise.copy()
        self._turn_fault = self._state_fault = ""
        self._turns.clear()

    def check_samples(self, stamp: float) -> None:
        """Look at the stream at a frame, whose stamp is on the IMU's clock."""
        stamps = self._imu.samples[:, 0]
        at = stamps.searchsorted(stamp)
        away = min(abs(stamps[max(at - 1, 0) : at + 1] - stamp), default=math.inf)
        if away > _SILENT_SECONDS:
            self.silence = away
            self._stream_fault = _STOPPED if len(stamps) else _NO_SAMPLES
            return
        if self.silence or self._gravity_fault or abs(stamp - self._checked) > _CHECK_SECONDS:
            self._checked = stamp
            samples = self._imu.between(stamp - 4, stamp + 0.2)
            self._gravity_fault = _gravity_fault(samples)
            self.least_noise = np.clip(
                _white_noise(samples), self._stated_noise, _MOST_STATED_NOISE
            )
            self.noise = np.maximum(self.noise, self.least_noise)
        self.silence, self._stream_fault = 0.0, ""

    def is_live(self, stamp: float) -> bool:
        """Whether both sensors' readings have changed just now, as those of a frozen one do not."""
        changes = np.diff(self._imu.between(stamp - 0.1, stamp)[:, 1:], axis=0)
        return bool(changes[:, :3].any() and changes[:, 3:].any())

    def follow_noise(self, check: Check) -> None:
        """Move the noise a little towards what would explain a factor's errors."""
        ratios = np.clip([check.rotation / 3, check.translation / 3], 0.5, 100)
        self.noise = np.maximum(self.noise * ratios**0.1, self.least_noise)

    def check_state(self, values: np.ndarray) -> None:
        """A state that has been refined beyond all reason shows a fault."""
        shifted = abs(values[TIME_OFFSET] - self.time_offset) > _MOST_REFINED_OFFSET
        turned = np.linalg.norm(values[MOUNTING]) > _MOST_MOUNTING_ERROR
        if np.linalg.norm(values[ACCEL_BIAS]) > _MOST_BIAS:
            self._state_fault = _BIASED
        elif shifted or turned or (self.noise > _MOST_NOISE).any():
            self._state_fault = _MISFIT

    def check_turns(self, poses: Sequence[StampedPose], time_offset: float, search: bool) -> bool:
        """Compare the gyroscope with the camera's next poses, which may be of any scale.

        Returns whether the turns fit another time offset far better. That is looked for if there is
        a reason to `search`, and then replaces `time_offset` and clears the faults.
        """
        for before, after in itertools.pairwise(poses):
            self._turns.append(Turn.of(self._imu, before, after, time_offset))
        if (verdict := compare_turns(self._turns)) is not None:
            self._turn_fault = "" if verdict.fits else _DEGREES if verdict.in_degrees else _MISFIT
        if not (search or self.has_wrong_readings):
            return False
        found = find_time_offset(self._imu, self._turns, time_offset)
        if found is not None:
            self.time_offset = found
            self.clear_faults()
        return found is not None


def _white_noise(samples: np.ndarray) -> np.ndarray:
    """The two densities of white noise that these samples allow at most (the Hadamard deviation).

    Vibration raises the figure for single samples, and motion that for means of ten.
    """
    if len(samples) < 50:
        return np.zeros(2)
    densities = []
    for rows in (samples, _means_of_ten(samples)):
        bends = np.diff(rows[:, 1:], 2, axis=0).reshape(-1, 2, 3)
        variances = np.square(bends).mean(axis=2) / 6
        interval = np.ptp(rows[:, 0]) / (len(rows) - 1)
        densities.append(np.sqrt(np.median(variances, axis=0) * interval))
    return np.minimum(*densities)


def _means_of_ten(samples: np.ndarray) -> np.ndarray:
    return samples[len(samples) % 10 :].reshape(-1, 10, samples.shape[1]).mean(axis=1)


def _gravity_fault(samples: np.ndarray) -> str:
    """What is wrong with an accelerometer that has read this, or ""."""
    if len(samples) < 10:
        return ""
    forces = np.linalg.norm(_means_of_ten(samples)[:, 4:], axis=1)  # without vibration
    if forces.mean() < GRAVITY / 3:
        return _WEIGHTLESS
    by_motion = min(2 * forces.std(), _SPEED_CHANGE / np.ptp(samples[:, 0]))
    centripetal = np.linalg.norm(samples[:, 1:4].mean(axis=0)) * _CORNERING_SPEED
    least, most = GRAVITY - by_motion, math.hypot(GRAVITY, centripetal) + by_motion
    sound = least - _MOST_GRAVITY_ERROR < forces.mean() < most + _MOST_GRAVITY_ERROR
    return "" if sound else _BIASED
