"""How far the wheels have rolled and turned, from the poses that they have summed up."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from ffd_ros.kernels.jit import kernel
from ffd_ros.kernels.matrices import MATRIX, VECTOR

#: Seconds without a sample, across which the motion is not known.
LONGEST_GAP = 0.5
LONGEST_INTERVAL = 1.001 * LONGEST_GAP  # between two poses, whose stamps are rounded
_RECENT_SECONDS = 0.2  # over which the present speed is a mean
# A step is a reset if it exceeds twice the present speed by this many metres or radians, plus what
# this speed in m/s or rad/s adds.
_JUMP, _MORE_SPEED = 0.1, 2.0


class Increment(NamedTuple):
    """The base's motion over some time, along its axes at the start, in the wheels' own metres."""

    x: float
    y: float
    turn: float
    #: The derivatives of those three by the turning factor, and then by the curvature.
    by_turning: np.ndarray
    by_curvature: np.ndarray
    way: float  # the length of the path
    swept: float  # the sum of all turns, whatever their sides
    #: The seconds from the start or the end to its nearest sample, whichever is more.
    unknown: float


class Travel:
    """A table of the stamps, and of all steps summed up: forward, sideways, and in heading.

    Unlike the poses it has no resets. It goes on beyond either end at the speed that it has there.
    """

    def __init__(self, samples: np.ndarray) -> None:
        """`samples` are rows of a stamp, x, y and the heading."""
        self.samples = samples
        self._table = np.zeros((len(samples) + 2, 4))
        if len(samples) > 1:
            _sum_steps(np.ascontiguousarray(samples), self._table)

    def summed(self, stamps: np.ndarray) -> np.ndarray:
        """The metres forward up to each of these stamps, and then the radians turned."""
        return np.array([np.interp(stamps, *self._table[:, [0, column]].T) for column in (1, 3)])

    def increment(
        self, start: float, end: float, turning: float = 1.0, curvature: float = 0.0
    ) -> Increment | None:
        """The motion from `start` to `end`, or None if there is a gap in the samples.

        Each turn is multiplied by `turning`, and each metre forward turns by `curvature` more.
        """
        out = np.zeros(12)
        if len(self.samples) < 2 or not _integrate(
            self._table, start, end, turning, curvature, out
        ):
            return None
        x, y, turn, *_, way, swept, unknown = out.tolist()
        return Increment(x, y, turn, out[3:6], out[6:9], way, swept, unknown)


@kernel(MATRIX, MATRIX)
def _sum_steps(samples: np.ndarray, table: np.ndarray) -> None:
    """Write a `Travel`'s table into zeros. The sample n has the row n + 1.

    A step is taken along the mean of its two headings. A reset counts as a step at the present
    speed.
    """
    count = len(samples)
    usual = (samples[count - 1, 0] - samples[0, 0]) / (count - 1)
    table[1, 0], recent = samples[0, 0], 1
    for row in range(2, count + 2):
        while table[row - 1, 0] - table[recent + 1, 0] > _RECENT_SECONDS and recent < row - 2:
            recent += 1
        span = max(table[row - 1, 0] - table[recent, 0], usual)
        interval, forward, sideways, turn, is_measured = LONGEST_GAP, 0.0, 0.0, 0.0, False
        if row <= count:
            before, after = samples[row - 2], samples[row - 1]
            interval, x, y = after[0] - before[0], after[1] - before[1], after[2] - before[2]
            turn = (after[3] - before[3] + math.pi) % (2 * math.pi) - math.pi
            cosine, sine = math.cos(before[3] + turn / 2), math.sin(before[3] + turn / 2)
            forward, sideways = cosine * x + sine * y, cosine * y - sine * x
            speed = abs(table[row - 1, 1] - table[recent, 1]) / span
            rate = abs(table[row - 1, 3] - table[recent, 3]) / span
            seconds = max(interval, usual)
            is_measured = row == 2 or (
                math.hypot(x, y) < _JUMP + (2 * speed + _MORE_SPEED) * seconds
                and abs(turn) < _JUMP + (2 * rate + _MORE_SPEED) * seconds
            )
        table[row, 0] = table[row - 1, 0] + interval
        for column, step in enumerate((forward, sideways, turn)):
            summed = table[row - 1, column + 1]
            at_present_speed = (summed - table[recent, column + 1]) * interval / span
            table[row, column + 1] = summed + (step if is_measured else at_present_speed)
    table[0, 0] = table[1, 0] - LONGEST_GAP
    for column in range(1, 4):
        table[0, column] = -table[2, column] * LONGEST_GAP / max(table[2, 0] - table[1, 0], usual)


@kernel(MATRIX, types.float64, types.float64, types.float64, types.float64, VECTOR)
def _integrate(
    table: np.ndarray, start: float, end: float, turning: float, curvature: float, out: np.ndarray
) -> bool:
    """Write an `Increment`'s numbers into zeros, in their order. False if there is a gap."""
    last = len(table) - 1
    if start < table[0, 0] or end > table[last, 0]:
        return False
    for row in range(1, last + 1):
        before, after = table[row - 1], table[row]
        seconds = min(after[0], end) - max(before[0], start)
        if seconds <= 0:
            continue
        interval = after[0] - before[0]
        if interval > LONGEST_INTERVAL:
            return False
        for moment in (start, end):
            if before[0] < moment < after[0]:
                since = moment - before[0] if row > 1 else LONGEST_GAP
                until = after[0] - moment if row < last else LONGEST_GAP
                out[11] = max(out[11], min(since, until))
        forward = (after[1] - before[1]) * seconds / interval
        sideways = (after[2] - before[2]) * seconds / interval
        stated_turn = (after[3] - before[3]) * seconds / interval
        turn = turning * stated_turn + curvature * forward
        cosine, sine = math.cos(out[2] + turn / 2), math.sin(out[2] + turn / 2)
        x, y = cosine * forward - sine * sideways, sine * forward + cosine * sideways
        for at, change in ((3, stated_turn), (6, forward)):
            swing = out[at + 2] + change / 2
            out[at] -= y * swing
            out[at + 1] += x * swing
            out[at + 2] += change
        out[0] += x
        out[1] += y
        out[2] += turn
        out[9] += math.hypot(x, y)
        out[10] += abs(turn)
    return True
