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


class _Played(NamedTuple):
    """A frame's stamp, and its place in the recording."""

    stamp: int
    number: int


class Replay:
    """Takes a recording's frames in order, lap after lap."""

    def __init__(self) -> None:
        self._waiting = np.empty(0, IMU_DTYPE)
        self._last: _Played | None = None
        self._interval = 0.1  # between the last two frames of a lap
        self._reached = -math.inf  # the delay of the last sample that went out

    def before(self, frame: Frame) -> Batch:
        """Return the samples up to the first after the image's moment, so that they enclose it."""
        assert frame.imu
        time = frame.stamp / NANOSECONDS
        offset = frame.imu.calibration.time_offset if frame.imu.calibration else 0.0
        if self._begins_lap(frame):
            # Each lap has samples beyond its ends, and no moment may be played twice.
            step = self._interval
            delays = frame.imu.samples["stamp"] - time
            unplayed = delays > self._reached - step + _SAME_MOMENT
            samples = frame.imu.samples[unplayed & (delays < offset + 2 * AHEAD)]
        else:
            step = (frame.stamp - self._last.stamp) / NANOSECONDS if self._last else 0.0
            samples = np.concatenate([self._waiting, frame.imu.samples])
        if step > 0:
            self._interval = step
        self._last = _Played(frame.stamp, frame.index)
        self._reached -= step

        delays = samples["stamp"] - time
        count = self._count_enclosing(delays, offset)
        self._waiting = samples[count:]
        delays = delays[:count]
        if len(delays):
            self._reached = delays[-1]
        return Batch(samples[:count], delays, leads=np.maximum(offset - delays, 0), step=step)

    def rest(self) -> Batch:
        """Return the samples after the last image. Their leads are negative."""
        samples = self._waiting
        self._waiting = samples[:0]
        delays = samples["stamp"] - (self._last.stamp / NANOSECONDS if self._last else 0)
        return Batch(samples, delays, leads=np.clip(self._reached - delays, -AHEAD, 0), step=0.0)

    def _begins_lap(self, frame: Frame) -> bool:
        """Whether the recording, or its clock, starts again with this frame."""
        if self._last is None:
            return False
        step = (frame.stamp - self._last.stamp) / NANOSECONDS
        return frame.index <= self._last.number or step < -CLOCK_JUMP_SECONDS

    def _count_enclosing(self, delays: np.ndarray, offset: float) -> int:
        """Return how many samples must go out for one of them to be later than the image."""
        due = np.flatnonzero(delays <= offset + _SAME_MOMENT)
        if len(due):
            return int(due[-1]) + 2
        already_enclosed = self._reached > offset + _SAME_MOMENT
        return 0 if already_enclosed else 1
