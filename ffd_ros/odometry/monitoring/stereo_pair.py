"""Whether a pair's two images belong together.

These faults leave few matches or none, and so no residuals in the window. They show in how many
tracks are matched, and in how far the matches are off their rows.
"""

from __future__ import annotations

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


class PairMonitor:
    """Watches one rig."""

    def __init__(self, sensor: StereoSensor) -> None:
        self._sensor, rig = sensor, sensor.calibration
        self._down = np.reshape(rig.rotations or np.eye(3), (-1, 3))[1, :2] * rig.left.fy
        self._sums = np.zeros(5)  # frames, row errors, and the shares matched, ambiguous, swapped
        self._moments = np.zeros((8, 8))  # of 1, x, y, xx, xy, yy, the flow, and the row error
        self._held: Measurement | None = None
        self._frames, self._stamp, self._delay, self._trials = 0, 0.0, 0.0, [0, 0]

    def check(self, stamp: float, measurement: Measurement) -> str:
        """The fault after one more frame. Of the signs of one cause, the most telling is named."""
        interval, self._stamp = min(abs(stamp - self._stamp), 1.0), stamp
        matches, followed = measurement.matches, measurement.tracks["age"] > 1
        if matches and (count := np.count_nonzero(followed)) >= 3 * LEAST_INLIERS:
            errors = np.abs(matches.row_errors[followed & np.isfinite(matches.row_errors)])
            share, error = len(errors) / int(count), quantile(np.append(errors, 0), 0.5)
            signs = 1, error, share, matches.ambiguous / len(followed), matches.swapped
            self._sums = _MEMORY * self._sums + signs
            self._test_delay(measurement, matches, interval, share < 0.5 or error > _DOUBTFUL_ROWS)
        if delay := self._trials[0] if self._trials[0] == self._trials[1] != 0 else self._delay:
            return out_of_step(delay)
        if self._sums[0] < 2.5:
            return ""
        error, share, ambiguous, swapped = (self._sums[1:] / self._sums[0]).tolist()
        if swapped > 0.8:
            return SWAPPED
        if ambiguous > 2 * share:
            return "the picture repeats along its rows, so that disparities are ambiguous"
        off = error > (_WRONG_ROWS if share > 2 * _FEW else _DOUBTFUL_ROWS)
        return _MISALIGNED if off or share + ambiguous < _FEW else ""

    def _test_delay(self, now: Measurement, matches: Matches, interval: float, poor: bool) -> None:
        """A small one shows in the rows. A large one makes matches `poor`, and needs a trial."""
        if self._held:
            self._trials = [self._trials[1], self._trial(self._held, now, matches)]
        self._held, self._frames = None, self._frames + 1
        if self._frames % _EVERY == 1:
            self._delay = self._regress(now.tracks, matches, interval)
            if poor:
                self._held = now._replace(tracks=now.tracks.copy(), view=now.view.copy())
            else:
                self._trials = [0, 0]

    def _trial(self, last: Measurement, now: Measurement, matches: Matches) -> int:
        """1 or -1 if the right or the left image fits the other's predecessor well, and better."""
        supports = [max(_CLEARLY * matches.support + LEAST_INLIERS, _FEW * len(now.tracks))]
        for left, right in ((last, now), (now, last)):
            stride = max(len(left.tracks) // _TRIAL_TRACKS, 1)
            pixels = columns(left.tracks[::stride], "u", "v")
            tried = self._sensor.match(left.view.grey, right.view.partner, pixels)
            supports.append(stride * tried.support)
        return (0, 1, -1)[int(np.argmax(supports))]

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
        delay, explained, total = self._fit(1)
        clear = explained > max(_DELAY_PIXELS**2 * count, total / 2)
        return delay if clear and abs(delay) > _DELAY and self._fit(6)[0] / delay > 0.3 else 0.0

    def _fit(self, others: int) -> tuple[float, float, float]:
        """Beside the first terms: the delay, the squared errors that it explains, and all."""
        moments = self._moments + 1e-3 * np.eye(8)
        sweep(moments, np.arange(others))
        (flow, shared), (_, total) = moments[6:, 6:].tolist()
        return -shared / flow, shared**2 / flow, total


def out_of_step(delay: float) -> str:
    """The fault of a right image that is so much older than the left one."""
    age = "older" if delay > 0 else "newer"
    return f"the pair's images are not of one moment: the right one is {age}; synchronise them"
