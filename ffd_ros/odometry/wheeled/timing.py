"""Finding a large offset between the images' clock and the wheels', as some webcam drivers have."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.imu import MOST_TIME_OFFSET
from ffd_ros.odometry.wheeled.travel import Travel

_OFFSETS = np.arange(-MOST_TIME_OFFSET, MOST_TIME_OFFSET, 0.01)
_REMEMBERED_SECONDS, _LEAST_STEPS = 6.0, 8
_CONFIRMATIONS, _NEAR = 10, 0.05  # So many searches must end within so many seconds of the present.
_BETTER = 0.15  # the share of the present offset's misfit that another must get below
_LEAST_MISFIT = 0.004**2  # metres or radians squared, for each step


class _Step(NamedTuple):
    start: float
    end: float
    forward: float
    turn: float


class ClockSearch:
    """Keeps the base's last steps as the images have them, and slides the wheels' past those."""

    def __init__(self) -> None:
        self._steps: deque[_Step] = deque()
        self._confirmations = 0  # searches in a row that have found the present offset

    @property
    def is_over(self) -> bool:
        """A confirmed clock stays, since wheels that spin until they are stopped look late too."""
        return self._confirmations >= _CONFIRMATIONS

    def add(self, start: float, end: float, forward: float, turn: float) -> None:
        """Take the base's motion between two keyframes."""
        self._steps.append(_Step(start, end, forward, turn))
        while self._steps and abs(end - self._steps[0].start) > _REMEMBERED_SECONDS:
            self._steps.popleft()

    def find(self, travel: Travel, present: float) -> float | None:
        """An offset that fits far better than the present one, if there is one.

        Lengths and turns are each compared at their best scale, which one camera does not know.
        """
        if len(self._steps) < _LEAST_STEPS:
            return None
        starts, ends, *by_images = np.array(self._steps).T
        offsets = np.append(present, _OFFSETS)[:, None]
        by_wheels = travel.summed(ends + offsets) - travel.summed(starts + offsets)
        misfits = np.zeros(len(offsets))
        for seen, felt in zip(by_images, by_wheels, strict=True):
            scales = (felt @ seen / (np.square(felt).sum(axis=1) + 1e-12)).clip(0.5, 2)
            misfits += np.square(seen - scales[:, None] * felt).mean(axis=1)
        best = int(misfits.argmin())
        is_near = abs(offsets[best, 0] - present) < _NEAR and misfits.max() > _LEAST_MISFIT
        self._confirmations = self._confirmations + 1 if is_near else 0
        is_clear = misfits[0] > _LEAST_MISFIT and misfits[best] < _BETTER * misfits[0]
        return float(offsets[best, 0]) if is_clear else None
