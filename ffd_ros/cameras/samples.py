"""A sensor's stamped samples, from whichever thread gets them to the one that uses them."""

from __future__ import annotations

from collections import deque

import numpy as np

from ffd_ros.cameras.stamps import CLOCK_JUMP_SECONDS

# Samples came in batches if pauses of so many short intervals take up over half of the time.
_PAUSE = 5.0
_LEAST_BATCHES = 4
_LONGEST_BATCH_SECONDS = 0.5
_LOOKED_AT = 400  # So many of the latest samples are examined for batches.
# A batch that would be spread over more than this many usual periods a sample follows a hole.
_PERIODS_AFTER_A_HOLE = 1.5


class StampedSamples:
    """Keeps the last seconds of samples in rising order, each once.

    Samples that were stamped on arrival, in batches, are spread evenly over the time before each
    batch. Those of an earlier clock are dropped when the stamps go back.
    """

    def __init__(self, limits: np.ndarray, kept_seconds: float) -> None:
        """`limits` holds a magnitude for each value. A sample that reaches one is absurd."""
        self._limits = np.append(np.inf, limits)
        self._kept_seconds = kept_seconds
        self._waiting: deque[np.ndarray] = deque()
        self._as_stamped = np.zeros((0, len(self._limits)))
        #: Rows of a stamp in seconds and the values.
        self.rows = self._as_stamped

    def add(self, rows: np.ndarray) -> None:
        """Take rows as they came. Any thread may call this."""
        self._waiting.append(rows)

    def collect(self, stamp: float) -> None:
        """Bring `rows` up to date for this moment. Absurd samples are left out."""
        if not self._waiting:
            return
        new = np.concatenate([self._waiting.popleft() for _ in range(len(self._waiting))])
        kept = self._as_stamped[self._as_stamped[:, 0].searchsorted(stamp - self._kept_seconds) :]
        if len(kept) and kept[0, 0] > stamp + self._kept_seconds:  # of a clock that is ahead
            kept = kept[:0]
        rows = np.concatenate([kept, new[(np.abs(new) < self._limits).all(axis=1)]])
        intervals = np.diff(rows[:, 0])
        if (intervals <= 0).any():
            rows = _in_order(rows, intervals)
            intervals = np.diff(rows[:, 0])
        self._as_stamped = rows
        if pause := _pause_between_batches(intervals[-_LOOKED_AT:]):
            self.rows = _spread(rows, np.flatnonzero(intervals > pause))
        else:
            self.rows = rows if intervals.all() else rows[np.append(True, intervals > 0)]

    def between(self, start: float, end: float) -> np.ndarray:
        """Return the rows whose stamps are from `start` up to, but not including, `end`."""
        first, last = self.rows[:, 0].searchsorted((start, end))
        return self.rows[first:last]


def _in_order(rows: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Keep the rows of the latest clock, sort them, and drop those that repeat the one before."""
    jumps = np.flatnonzero(intervals < -CLOCK_JUMP_SECONDS)
    rows = rows[jumps[-1] + 1 :] if len(jumps) else rows
    rows = rows[rows[:, 0].argsort(kind="stable")]
    return rows[np.append(True, np.diff(rows, axis=0).any(axis=1))]


def _pause_between_batches(intervals: np.ndarray) -> float:
    """The interval above which a new batch begins; 0 if the samples do not come in batches."""
    if len(intervals) < 2 * _LEAST_BATCHES or intervals.max() <= _PAUSE * intervals.min():
        return 0.0
    quarter = len(intervals) // 4
    pause = max(_PAUSE * float(np.partition(intervals, quarter)[quarter]), 1e-4)
    usual = intervals[intervals < _LONGEST_BATCH_SECONDS]
    pauses = usual[usual > pause]
    return pause if len(pauses) >= _LEAST_BATCHES and pauses.sum() > usual.sum() / 2 else 0.0


def _spread(rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Space each batch evenly, so that its last sample is at the batch's arrival.

    `ends` are the indices of those samples, but for that of the latest batch.
    """
    ends = np.append(ends, len(rows) - 1)
    counts = np.diff(ends, prepend=-1)
    arrivals = rows[ends - counts + 1, 0]
    periods = np.diff(arrivals) / counts[1:]
    usual = np.median(periods)
    periods[periods > _PERIODS_AFTER_A_HOLE * usual] = usual
    periods = np.append(usual, periods)
    before_end = ends.repeat(counts) - np.arange(len(rows))
    stamps = arrivals.repeat(counts) - before_end * periods.repeat(counts)
    return np.column_stack([stamps, rows[:, 1:]])
