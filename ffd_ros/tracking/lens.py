"""The bending of an uncalibrated lens, learnt so that the outlier test does not take it for error.

The model is Fitzgibbon's: a point p, from the image's centre and 1 in its corners, is straightened
to p / (1 + bend |p|^2). Reported rays do not depend on it.
"""

from __future__ import annotations

import numpy as np

from ffd_ros.tracking.outliers import misfits

_STEP = 0.1
_BENDS = _STEP * np.arange(-8, 3)  # from a fisheye to a pincushion
_RELUCTANCE = 50 * _BENDS**2  # decides where frames say nothing, as when driving straight on
_UNEXPLAINED = 0.005  # of the mean motion
LEAST_PAIRS, _MOST_PAIRS = 40, 120
_FIRST_LESSONS, _EVERY = 8, 8
_MEMORY = 0.95


class Lens:
    """Keeps the bend under which pairs of points have best fitted an epipolar geometry."""

    def __init__(self) -> None:
        self.bend = 0.0
        self._costs = np.zeros(len(_BENDS))
        self._offers = 0

    def straighten(self, pairs: np.ndarray) -> np.ndarray:
        """Pairs, as `two_views` takes them, without the bend."""
        return _straighten(pairs, self.bend)[0]

    def learn(self, pairs: np.ndarray, threshold: float) -> None:
        """Try all bends on these pairs: at first on every call, and later on some.

        Going downhill would not do. The tracks that a wrong bend has left speak for it.
        """
        if pairs.shape[1] < LEAST_PAIRS:
            return
        self._offers += 1
        if self._offers > _FIRST_LESSONS and self._offers % _EVERY:
            return
        pairs = pairs[:, :: pairs.shape[1] // _MOST_PAIRS + 1]
        self._costs = _MEMORY * self._costs + [_misfit(pairs, bend, threshold) for bend in _BENDS]
        costs = self._costs + _RELUCTANCE
        best = int(costs.argmin())
        self.bend = float(_BENDS[best])
        if 0 < best < len(costs) - 1:  # the vertex of the parabola through its neighbours
            less, more = costs[best - 1] - costs[best], costs[best + 1] - costs[best]
            self.bend += 0.5 * _STEP * float((less - more) / (less + more))


def slack(pairs: np.ndarray) -> float:
    """What to add to the threshold for all that one number cannot say of a lens."""
    return _UNEXPLAINED * float(np.abs(pairs[2:] - pairs[:2]).sum()) / max(pairs.shape[1], 1)


def _straighten(pairs: np.ndarray, bend: float) -> tuple[np.ndarray, np.ndarray]:
    """The straight pairs, and the factor by which each second point has moved outwards."""
    points = pairs.reshape(2, 2, -1)
    squares = points * points
    # Half way out the scale stays as it is, so that a threshold keeps its meaning.
    gains = (1 + 0.25 * bend) / (1 + bend * (squares[:, :1] + squares[:, 1:]))
    return (points * gains).reshape(4, -1), gains[1, 0]


def _misfit(pairs: np.ndarray, bend: float, threshold: float) -> float:
    """A robust sum of the epipolar errors, in the image's own pixels: shrinking gains nothing."""
    straight, gains = _straighten(pairs, bend)
    errors = misfits(straight, 3 * threshold, np.zeros(len(gains), np.int8)) / (gains * gains)
    return float(np.log1p(100 * np.fmin(errors, 1)).sum())
