"""Whether the wheels can be believed, how noisy they are, and what is wrong with them if not."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import ROTATION, TRANSLATION, rotation_vector
from ffd_ros.cameras.wheels import NOT_USED
from ffd_ros.odometry.motion.model import Check
from ffd_ros.odometry.wheeled.factor import WheelNoise, WheelResidual
from ffd_ros.odometry.wheeled.travel import LONGEST_GAP, LONGEST_INTERVAL, Increment

# Publishers send covariances of zero, so the noise is learnt, between these bounds.
_LEAST_NOISE, _FIRST_NOISE, _MOST_NOISE = 0.005**2, 0.015**2, 0.06**2
_FOLLOWING = 0.05  # the share of the way by which the noise follows a keyframe's
_MOST_RATIO = 9.0  # of variances, that one keyframe counts for
_LEAST_MOTION = 0.01  # metres or radians between two keyframes, from which they are compared
_ALIKE = 0.35  # the share of a motion by which two accounts of it may differ and still be alike
# The wheels do not fit if, of at least so many keyframes in so many seconds, this share are unlike.
_LEAST_VERDICTS, _REMEMBERED_SECONDS, _MISFIT_SHARE = 6, 15.0, 0.6

_NO_SAMPLES = "they have sent no poses"
_STOPPED = (
    "their poses have stopped, come late or less than twice a second, or are stamped by another "
    "clock than the images"
)
_MISFIT = (
    "they do not move with the camera: check that its mounting is that of its optical frame, and "
    "the wheels' radius and directions"
)


class _Verdict(NamedTuple):
    stamp: float
    is_alike: bool


class WheelHealth:
    """Both a silence and a misfit end by themselves."""

    def __init__(self) -> None:
        self.noise = WheelNoise(_FIRST_NOISE, _FIRST_NOISE)
        #: The seconds since the poses stopped; 0 while they come.
        self.silence = math.inf
        #: Whether the wheels and the camera both move, but in other ways.
        self.is_misfit = False
        self._verdicts: deque[_Verdict] = deque()

    @property
    def problem(self) -> str:
        """Why the wheels are not used, or ""."""
        if self.silence:
            return NOT_USED + (_NO_SAMPLES if math.isinf(self.silence) else _STOPPED)
        return NOT_USED + _MISFIT if self.is_misfit else ""

    def clear_faults(self) -> None:
        """Forget what the images have shown, because it was compared at the wrong times."""
        self.noise = WheelNoise(_FIRST_NOISE, _FIRST_NOISE)
        self._verdicts.clear()
        self.is_misfit = False

    def check_samples(self, stamps: np.ndarray, stamp: float) -> None:
        """Look at the stream at a frame, whose stamp is on the wheels' clock."""
        at = min(int(stamps.searchsorted(stamp)), len(stamps) - 1)
        around = stamps[max(at - 1, 0) : at + 1].tolist()
        away = min((abs(each - stamp) for each in around), default=math.inf)
        is_in_a_gap = away > LONGEST_GAP or around[-1] - around[0] > LONGEST_INTERVAL
        self.silence = max(away, LONGEST_GAP) if is_in_a_gap else 0.0
        while self._verdicts and abs(stamp - self._verdicts[0].stamp) > _REMEMBERED_SECONDS:
            self._verdicts.popleft()
        if not self._verdicts:
            self.is_misfit = False

    def compare(self, stamp: float, increment: Increment, residual: WheelResidual) -> None:
        """Judge a keyframe's motion, if both have one. If only one has, the wheels spin or idle."""
        by_wheels = math.hypot(increment.x, increment.y) + abs(increment.turn)
        motion = residual.motion
        by_images = math.hypot(*motion[:3, 3]) + math.hypot(*rotation_vector(motion))
        if min(by_wheels, by_images) < max(_LEAST_MOTION, 0.1 * max(by_wheels, by_images)):
            return
        error = math.hypot(*residual.errors[TRANSLATION]) + math.hypot(*residual.errors[ROTATION])
        self._verdicts.append(_Verdict(stamp, error < _ALIKE * by_wheels + _LEAST_MOTION))
        if len(self._verdicts) >= _LEAST_VERDICTS:
            unlike = sum(not each.is_alike for each in self._verdicts)
            self.is_misfit = unlike > _MISFIT_SHARE * len(self._verdicts)

    def follow_noise(self, increment: Increment, check: Check) -> None:
        """Move the noise a little towards what would explain a factor's errors.

        The rows of the slope are loose, which leaves two degrees of freedom to the translation and
        one to the rotation.
        """
        if increment.way + increment.swept < _LEAST_MOTION:
            return

        def followed(variance: float, ratio: float) -> float:
            variance *= 1 + _FOLLOWING * (min(ratio, _MOST_RATIO) - 1)
            return min(max(variance, _LEAST_NOISE), _MOST_NOISE)

        self.noise = WheelNoise(
            rolling=followed(self.noise.rolling, check.translation / 2),
            turning=followed(self.noise.turning, check.rotation),
        )
