"""Handing a sensor's recorded samples out to the frames."""

from __future__ import annotations

import array
import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from ffd_ros.cameras.imu import MOST_TIME_OFFSET
from ffd_ros.cameras.stamps import CLOCK_JUMP_SECONDS

#: A frame gets samples up to so many seconds beyond its time, in case the images are stamped early.
AHEAD = MOST_TIME_OFFSET + 0.1
#: The first frame gets samples from so many seconds before its time.
BEFORE = 2.0
_GLITCH = 10  # Fewer wild stamps in a row than this hold up no others.
_ROUNDING = 1e-6  # A float holds today's time to a quarter of this many seconds.


class Feed:
    """Gives each sample once, unchanged, and in the order of the recording. It holds only a few.

    It decides only which frame a sample goes with. Sorting and cleaning are left to the receiver's
    `StampedSamples`, so that a recording behaves as a live sensor does.
    """

    def __init__(self, samples: Iterator[Sequence[float]], dtype: np.dtype) -> None:
        """A sample is a stamp in seconds and any number of values. `dtype` names those floats."""
        self._samples = samples
        self._dtype = dtype
        self._coming = deque(itertools.islice(samples, _GLITCH))
        self._frame_time: float | None = None
        self._latest_stamp = -math.inf

    def take(self, time: float) -> np.ndarray:
        """Return the samples for the next frame, whose `time` is on the sensor's clock."""
        previous = self._frame_time
        self._frame_time = time
        earliest = time - BEFORE - _ROUNDING if previous is None else -math.inf
        horizon = time + AHEAD + _ROUNDING
        # If the images' clock has gone back, the rest of the old clock's samples go out first.
        old_horizon = None
        if previous is not None and time < previous - CLOCK_JUMP_SECONDS:
            old_horizon = previous + BEFORE

        taken = array.array("d")
        while self._coming:
            if self._clock_goes_back():
                if old_horizon is None and self._is_on_present_clock(time):
                    break  # The images' clock is yet to go back.
                old_horizon = None
                self._latest_stamp = -math.inf
            limit = horizon if old_horizon is None else old_horizon
            stamp = self._coming[0][0]
            if stamp <= limit:
                self._latest_stamp = stamp
            elif min(self._coming_stamps()) > limit:
                break
            sample = self._coming.popleft()
            self._coming.extend(itertools.islice(self._samples, 1))
            if stamp >= earliest:
                taken.extend(sample)
        return np.array(taken).view(self._dtype)

    def _clock_goes_back(self) -> bool:
        """Whether all the coming samples are far earlier than the last, and not just a wild one."""
        threshold = self._latest_stamp - CLOCK_JUMP_SECONDS
        return self._coming[0][0] < threshold and max(self._coming_stamps()) < threshold

    def _is_on_present_clock(self, time: float) -> bool:
        """Whether a frame's time fits the clock of the samples that have gone out last."""
        return self._latest_stamp - AHEAD - CLOCK_JUMP_SECONDS < time < self._latest_stamp + BEFORE

    def _coming_stamps(self) -> list[float]:
        return [sample[0] for sample in self._coming]
