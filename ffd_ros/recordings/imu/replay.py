"""When a recording's IMU samples are played, and with what stamps. No ROS is needed here."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.imu import IMU_DTYPE
from ffd_ros.cameras.stamps import CLOCK_JUMP_SECONDS, NANOSECONDS
from ffd_ros.recordings.imu.feed import AHEAD

_SAME_MOMENT = 1e-5  # seconds


class Batch(NamedTuple):
    """The samples that go out before one image."""

    samples: np.ndarray
    #: For each, the source's seconds from the frame's stamp to its own.
    delays: np.ndarray
    #: For each, the source's seconds by which it goes out before the image.
    leads: np.ndarray
    #: The source's seconds since the last frame, as if laps followed each other; 0 at the first.
    step: float


class Replay:
    """Takes a recording's frames in order, lap after lap."""

    def __init__(self) -> None:
        self._waiting = np.empty(0, IMU_DTYPE)
        self._last: tuple[int, int] | None = None  # the stamp and index of a frame
        self._interval = 0.1
        self._reached = -math.inf  # the delay of the last sample that went out

    def before(self, frame: Frame) -> Batch:
        """The samples up to the first after the image's moment, so that they enclose it."""
        assert frame.imu
        calibration, time = frame.imu.calibration, frame.stamp / NANOSECONDS
        moment = calibration.time_offset if calibration else 0.0
        samples, step = np.concatenate([self._waiting, frame.imu.samples]), 0.0
        if self._last:
            step = (frame.stamp - self._last[0]) / NANOSECONDS
            if frame.index <= self._last[1] or step < -CLOCK_JUMP_SECONDS:
                # Each lap has samples beyond its ends, and no moment may be played twice.
                step, delays = self._interval, frame.imu.samples["stamp"] - time
                fresh = delays > self._reached - step + _SAME_MOMENT
                samples = frame.imu.samples[fresh & (delays < moment + 2 * AHEAD)]
            self._interval = step if step > 0 else self._interval
        self._last = frame.stamp, frame.index
        delays = samples["stamp"] - time
        due = np.flatnonzero(delays <= moment + _SAME_MOMENT)
        enclosed = self._reached - step > moment + _SAME_MOMENT  # by one that has gone out
        count = due[-1] + 2 if len(due) else int(not enclosed)
        self._waiting, delays = samples[count:], delays[:count]
        self._reached = delays[-1] if len(delays) else self._reached - step
        return Batch(samples[:count], delays, np.maximum(moment - delays, 0), step)

    def rest(self) -> Batch:
        """The samples after the last image. Their leads are negative."""
        samples, self._waiting = self._waiting, self._waiting[:0]
        delays = samples["stamp"] - (self._last[0] / NANOSECONDS if self._last else 0)
        return Batch(samples, delays, np.clip(self._reached - delays, -AHEAD, 0), 0.0)
