"""Whether the two images of a pair are of one moment, whatever their stamps say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.odometry.consensus import LEAST_INLIERS
from ffd_ros.odometry.observations import columns
from ffd_ros.odometry.stereo_depth import Matches, StereoDepth

_MEMORY = 0.7  # of the evidence, from one look to the next
# A lag counts from this share of a frame, if it explains so many pixels and so much of the errors.
_LAG, _LAG_PIXELS, _LAG_SHARE = 0.15, 0.15, 0.5
_CLEARLY, _WELL = 1.4, 0.22  # times the pair's own support, and of the tracks
_EVERY = 3  # frames; a rig does not change faster


class Pair(NamedTuple):
    """A frame's images in 8-bit grey, and its tracks."""

    left: np.ndarray
    right: np.ndarray
    tracks: np.ndarray


class SynchronyWatch:
    """A small lag shows in the matches' rows. A large one leaves few matches, and needs a trial."""

    def __init__(self, depth: StereoDepth) -> None:
        self._depth = depth
        self._moments = np.zeros((8, 8))  # of 1, x, y, xx, xy, yy, the flow, and the row error
        self._down = (
            np.reshape(depth.rig.rotations or np.eye(3), (-1, 3))[1, :2] * depth.rig.left.fy
        )
        self._held: Pair | None = None
        self._frames, self._by_rows = 0, 0.0
        self._trials = [0, 0]

    def lag(self, pair: Pair, matches: Matches, interval: float, poor: bool) -> float:
        """Positive if the right image is older, negative if newer, else 0.

        `interval` is the time since the last frame, and `poor` says that the matches are.
        """
        if self._held:
            self._trials = [self._trials[1], self._trial(self._held, pair, matches)]
        self._held, self._frames = None, self._frames + 1
        if self._frames % _EVERY == 1:
            self._by_rows = self._regress(pair.tracks, matches, interval)
            if poor:
                self._held = Pair(pair.left.copy(), pair.right.copy(), pair.tracks)
            else:
                self._trials = [0, 0]
        return self._trials[0] if self._trials[0] == self._trials[1] != 0 else self._by_rows

    def _trial(self, last: Pair, pair: Pair, matches: Matches) -> int:
        """1 or -1 if the right or the left image fits the other's predecessor well, and better."""
        supports = [max(_CLEARLY * matches.support + LEAST_INLIERS, _WELL * len(pair.tracks))]
        for left, right in ((last, pair), (pair, last)):
            pixels, rays = columns(left.tracks, "u", "v"), columns(left.tracks, "x", "y")
            supports.append(self._depth.match(left.left, right.right, pixels, rays).support)
        return (0, 1, -1)[int(np.argmax(supports))]

    def _regress(self, tracks: np.ndarray, matches: Matches, interval: float) -> float:
        """A match is off its row by how far its point has moved up or down between the exposures.

        A poor calibration puts it off as well, by an amount that is smooth across the picture. So
        the lag must still show when all that is smooth has been taken out.
        """
        x, y, flows = tracks["x"], tracks["y"], interval * columns(tracks, "vx", "vy") @ self._down
        terms = np.array([np.ones(len(x)), x, y, x * x, x * y, y * y, flows, matches.row_errors])
        terms = terms[:, np.isfinite(matches.row_errors) & (tracks["age"] > 1)]
        self._moments = _MEMORY * self._moments + terms @ terms.T
        count = self._moments[0, 0]
        if count < 4 * LEAST_INLIERS:
            return 0.0
        lag, explained, total = self._fit(1)
        clear = explained > max(_LAG_PIXELS**2 * count, _LAG_SHARE * total)
        return lag if clear and abs(lag) > _LAG and self._fit(6)[0] / lag > 0.3 else 0.0

    def _fit(self, others: int) -> tuple[float, float, float]:
        """Beside the first terms: the lag, the squared errors that it explains, and all of them."""
        moments = self._moments
        block = moments[:others, :others] + 1e-3 * np.eye(others)
        taken = moments[6:, :others] @ np.linalg.solve(block, moments[:others, 6:])
        (flow, shared), (_, total) = moments[6:, 6:] - taken
        return -shared / max(flow, 1e-9), shared**2 / max(flow, 1e-9), total
