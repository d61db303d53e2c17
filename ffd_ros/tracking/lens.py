"""The bending of an uncalibrated lens, learnt so that the outlier test does not take it for error.

The model is Fitzgibbon's: a point p, from the image's centre and 1 in its corners, is straightened
to p / (1 + bend |p|^2). Reported rays do not depend on it.
"""

from __future__ import annotations

import numpy as np

from ffd_ros.tracking.outliers import misfits

_LIMITS = -0.8, 0.2  # from a fisheye to a pincushion
_UNEXPLAINED = 0.005  # of the mean motion
_PROBE = 0.06
_PAIRS = 120
LEAST_PAIRS = 40
_FIRST_LESSONS, _EVERY = 12, 4
_MEMORY = 0.9
_STIFFNESS = 5.0  # keeps frames that say nothing, as when standing still, from moving it


class Lens:
    """Follows the bend under which pairs of points best fit an epipolar geometry."""

    def __init__(self) -> None:
        self.bend = 0.0
        self._certainty = 0.0
        self._offers = 0

    def straighten(self, pairs: np.ndarray) -> np.ndarray:
        """Pairs, as `two_views` takes them, without the bend."""
        return _straighten(pairs, self.bend)[0]

    def learn(self, pairs: np.ndarray, threshold: float) -> None:
        """Take a Newton step, weighed against earlier ones. Once settled, most calls are free."""
        self._offers += 1
        if pairs.shape[1] < LEAST_PAIRS or (
            self._offers > _FIRST_LESSONS and self._offers % _EVERY
        ):
            return
        pairs = pairs[:, :: pairs.shape[1] // _PAIRS + 1]
        less, same, more = (
            _misfit(pairs, self.bend + by, threshold) for by in (-_PROBE, 0, _PROBE)
        )
        if np.isfinite(less + same + more):
            self._certainty = _MEMORY * self._certainty + max(less - 2 * same + more, 0)
            step = 0.5 * (less - more) / (self._certainty + _STIFFNESS)
            self.bend = min(max(self.bend + _PROBE * min(max(step, -2), 2), _LIMITS[0]), _LIMITS[1])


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
    return float(np.log1p(100 * np.minimum(errors, 1)).sum())
