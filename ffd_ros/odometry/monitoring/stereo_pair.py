"""Whether a pair's two images belong together.

These faults leave few matches or none, and so no residuals in the window. They show in how many
tracks are matched, and in how far the matches are off their rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.kernels.matrices import sweep
from ffd_ros.odometry.estimation.locating import LEAST_INLIERS
from ffd_ros.odometry.sensors.observations import Matches, Measurement, columns, quantile
from ffd_ros.odometry.sensors.stereo import SWAPPED, StereoSensor

_MEMORY = 0.8  # of the evidence, from one frame to the next
_EVERY = 3  # frames from one test for a delay to the next; a rig does not change faster
_FEW = 0.2  # of the tracks are matched
# The matches' median distance from their rows, in pixels. Those by chance have 0.5 to 0.75.
_DOUBTFUL_ROWS, _WRONG_ROWS = 0.4, 0.5
_DELAY, _DELAY_PIXELS = 0.15, 0.15  # the least that counts, in frames and in what it explains
_TRIAL_TRACKS = 100  # at least, which stand for all
_CLEARLY = 1.4  # times the pair's own support
_MISALIGNED = (
    "the left and right images do not line up: the calibration does not fit them, "
    "`rectification` is set wrongly, or a camera is covered or out of step"
)
_AMBIGUOUS = "the picture repeats along its rows, so that disparities are ambiguous"
_LEAST_FRAMES = 2.5  # of evidence, as the memory counts them
# The terms of the regression are 1, x, y, xx, xy, yy, the vertical flow, and the row error.
_CONSTANT_TERMS, _SMOOTH_TERMS, _TERMS = 1, 6, 8


class _Signs(NamedTuple):
    """What a frame's matches show. The last three are shares."""

    row_error: float
    matched: float
    ambiguous: float
    swapped: float


class _DelayFit(NamedTuple):
    delay: float  # frames
    explained: float  # the squared row errors that it explains
    total: float


class PairMonitor:
    """Watches one rig."""

    def __init__(self, sensor: StereoSensor) -> None:
        rig = sensor.calibration
        self._sensor = sensor
        # From a bearing's change to pixels down the rectified image.
        self._down = np.reshape(rig.rotations or np.eye(3), (-1, 3))[1, :2] * rig.left.fy
        self._signs, self._weight = np.zeros(len(_Signs._fields)), 0.0  # fading sums
        self._moments = np.zeros((_TERMS, _TERMS))
        self._frames = 0
        self._stamp = 0.0
        self._small_delay = 0.0
        self._held: Measurement | None = None  # for a trial with the next frame
        self._trials = 0, 0  # the verdicts of the last two

    def check(self, stamp: float, measurement: Measurement) -> str:
        """Take a frame, and return the fault or "". Of one cause's signs, the clearest is named."""
        interval = min(abs(stamp - self._stamp), 1.0)
        self._stamp = stamp
        matches, followed = measurement.matches, measurement.tracks["age"] > 1
        if matches and np.count_nonzero(followed) >= 3 * LEAST_INLIERS:
            signs = _signs_of(matches, followed)
            self._signs = _MEMORY * self._signs + signs
            self._weight = _MEMORY * self._weight + 1
            poor = signs.matched < 0.5 or signs.row_error > _DOUBTFUL_ROWS
            self._test_delay(measurement, matches, interval, poor)
        earlier, later = self._trials
        if later and later == earlier:
            return out_of_step(later)
        if self._small_delay:
            return out_of_step(self._small_delay)
        if self._weight < _LEAST_FRAMES:
            return ""
        return _fault_of(_Signs(*(self._signs / self._weight).tolist()))

    def _test_delay(self, now: Measurement, matches: Matches, interval: float, poor: bool) -> None:
        """A small delay shows in the rows. A large one makes matches `poor`, and needs a trial."""
        if self._held:
            self._trials = self._trials[1], self._trial(self._held, now, matches)
        self._held = None
        self._frames += 1
        if self._frames % _EVERY == 1:
            self._small_delay = self._regress(now.tracks, matches, interval)
            if poor:
                self._held = now._replace(tracks=now.tracks.copy(), view=now.view.copy())
            else:
                self._trials = 0, 0

    def _trial(self, last: Measurement, now: Measurement, matches: Matches) -> int:
        """Return 1 or -1 if the right or the left image fits the other's predecessor far better."""
        supports = {0: max(_CLEARLY * matches.support + LEAST_INLIERS, _FEW * len(now.tracks))}
        for delay, left, right in ((1, last, now), (-1, now, last)):
            stride = max(len(left.tracks) // _TRIAL_TRACKS, 1)
            pixels = columns(left.tracks[::stride], "u", "v")
            tried = self._sensor.match(left.view.grey, right.view.partner, pixels)
            supports[delay] = stride * tried.support
        return max(supports, key=supports.__getitem__)

    def _regress(self, tracks: np.ndarray, matches: Matches, interval: float) -> float:
        """A match is off its row by how far its point has moved up or down between the exposures.

        A poor calibration puts it off as well, by an amount that is smooth across the picture. So
        the delay must still show when all that is smooth has been taken out.
        """
        x, y, flows = tracks["x"], tracks["y"], interval * columns(tracks, "vx", "vy") @ self._down
        terms = np.array([np.ones(len(x)), x, y, x * x, x * y, y * y, flows, matches.row_errors])
        terms = terms[:, np.isfinite(matches.row_errors) & (tracks["age"] > 1)]
        self._moments = _MEMORY**2 * self._moments + terms @ terms.T
        count = self._moments[0, 0]
        if count < 4 * LEAST_INLIERS:
            return 0.0
        fit = self._fit(_CONSTANT_TERMS)
        clear = fit.explained > max(_DELAY_PIXELS**2 * count, fit.total / 2)
        if not (clear and abs(fit.delay) > _DELAY):
            return 0.0
        return fit.delay if self._fit(_SMOOTH_TERMS).delay / fit.delay > 0.3 else 0.0

    def _fit(self, others: int) -> _DelayFit:
        """Regress the row errors on the flow, beside so many of the first terms."""
        moments = self._moments + 1e-3 * np.eye(_TERMS)
        sweep(moments, np.arange(others))
        (flow, shared), (_, total) = moments[_SMOOTH_TERMS:, _SMOOTH_TERMS:].tolist()
        return _DelayFit(delay=-shared / flow, explained=shared**2 / flow, total=total)


def _signs_of(matches: Matches, followed: np.ndarray) -> _Signs:
    errors = np.abs(matches.row_errors[followed & np.isfinite(matches.row_errors)])
    return _Signs(
        row_error=quantile(np.append(errors, 0), 0.5),
        matched=len(errors) / int(np.count_nonzero(followed)),
        ambiguous=matches.ambiguous / len(followed),
        swapped=matches.swapped,
    )


def _fault_of(mean: _Signs) -> str:
    if mean.swapped > 0.8:
        return SWAPPED
    if mean.ambiguous > 2 * mean.matched:
        return _AMBIGUOUS
    off_rows = mean.row_error > (_WRONG_ROWS if mean.matched > 2 * _FEW else _DOUBTFUL_ROWS)
    return _MISALIGNED if off_rows or mean.matched + mean.ambiguous < _FEW else ""


def out_of_step(delay: float) -> str:
    """The fault of a right image that is so much older than the left one."""
    age = "older" if delay > 0 else "newer"
    return f"the pair's images are not of one moment: the right one is {age}; synchronise them"
