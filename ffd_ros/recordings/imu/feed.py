"""Handing an IMU's samples out to the frames."""

from __future__ import annotations

import array
import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ffd_ros.cameras.imu import IMU_DTYPE, MOST_TIME_OFFSET
from ffd_ros.cameras.stamps import CLOCK_JUMP_SECONDS
from ffd_ros.recordings.imu.recording import Sample

#: Seconds of samples that a frame has beyond its own time, in case the images are stamped early,
#: and that the first has before it.
AHEAD, BEFORE = MOST_TIME_OFFSET + 0.1, 2.0
_GLITCH = 10  # fewer wild stamps in a row than this hold up no others
_ROUNDING = 1e-6  # seconds; a float holds today's time to a quarter of this


class Feed:
    """Gives each sample once, in the order in which they came. It holds only a few."""

    def __init__(self, samples: Iterator[Sample]) -> None:
        self._samples = samples
        self._coming = deque(itertools.islice(samples, _GLITCH))
        self._frame: float | None = None
        self._latest = -math.inf

    def take(self, time: float) -> np.ndarray:
        """The samples for the next frame, whose `time` is on the IMU's clock."""
        since = time - BEFORE - _ROUNDING if self._frame is None else -math.inf
        until = limit = time + AHEAD + _ROUNDING
        if self._frame is not None and time < self._frame - CLOCK_JUMP_SECONDS:
            limit = self._frame + BEFORE  # by when the IMU's clock will have gone back too
        self._frame = time
        taken = array.array("d")
        while self._coming:
            stamp = self._coming[0][0]
            if (
                stamp < self._latest - CLOCK_JUMP_SECONDS
                and max(self._stamps()) < self._latest - CLOCK_JUMP_SECONDS
            ):
                if (
                    limit == until
                    and self._latest - AHEAD - CLOCK_JUMP_SECONDS < time < self._latest + BEFORE
                ):
                    break  # the images' clock is yet to go back
                limit, self._latest = until, -math.inf
            if stamp <= limit:
                self._latest = stamp
            elif min(self._stamps()) > limit:
                break
            sample = self._coming.popleft()
            self._coming.extend(itertools.islice(self._samples, 1))
            if stamp >= since:
                taken.extend(sample)
        return np.array(taken).view(IMU_DTYPE)

    def _stamps(self) -> list[float]:
        return [sample[0] for sample in self._coming]
