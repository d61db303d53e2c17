"""Signs in the pictures and the calibration that a rig is at fault, each put into a sentence."""

from __future__ import annotations

import numpy as np

from ffd_ros.odometry.consensus import LEAST_INLIERS, quantile
from ffd_ros.odometry.noise import Noise
from ffd_ros.odometry.stereo_depth import Matches, StereoDepth
from ffd_ros.odometry.synchrony import Pair, SynchronyWatch

Faults = tuple[str, ...]

_BASELINES = 0.005, 2.0  # metres, from a borescope to a lorry
_DEPTHS = 0.04, 100.0
_MEMORY = 0.9  # of the evidence, from one frame to the next
# The matches' median distance from their rows, in pixels. Those by chance have 0.5 to 0.75.
_DOUBTFUL_ROWS, _WRONG_ROWS = 0.4, 0.5
_FEW = 0.2  # of the tracks are matched
_OFFSET = 1.5  # pixels
# Disparities that err by so many pixels, and so many times as much as positions, are no mere blur.
_STEREO_NOISE, _DEPTH_NOISE, _OF_POSITIONS = 0.8, 2.5, 4.0


class StereoWatch:
    """Watches one rig."""

    def __init__(self, depth: StereoDepth) -> None:
        self._baseline, self._synchrony = depth.rig.baseline, SynchronyWatch(depth)
        self._sums = np.zeros(4)  # of frames, row errors, shares of matches, and swaps
        self._lag = self._stamp = 0.0

    def check(
        self, stamp: float, pair: Pair | None, matches: Matches, offset: float, noise: Noise
    ) -> Faults:
        """The faults, after one more frame. `pair` is None if it has no right image."""
        interval, self._stamp = min(abs(stamp - self._stamp), 1.0), stamp
        if pair and (followed := pair.tracks["age"] > 1).sum() >= 3 * LEAST_INLIERS:
            errors = np.abs(matches.row_errors[followed & np.isfinite(matches.row_errors)])
            share, error = len(errors) / followed.sum(), quantile(np.append(errors, 0), 0.5)
            self._sums = _MEMORY * self._sums + (1, error, share, matches.swapped)
            poor = share < 0.5 or error > _DOUBTFUL_ROWS
            self._lag = self._synchrony.lag(pair, matches, interval, poor)
        return (*self._of_baseline(), *self._of_pictures(offset, noise))

    def _of_baseline(self) -> Faults:
        if _BASELINES[0] <= self._baseline <= _BASELINES[1]:
            return ()
        return (
            f"the baseline is {self._baseline:.3g} m, which scales every distance: the right "
            "camera's P[3] must be -fx times the baseline in metres",
        )

    def _of_pictures(self, offset: float, noise: Noise) -> Faults:
        """One cause has several of these signs, so only the most telling is named."""
        frames, (error, share, swapped) = self._sums[0], self._sums[1:] / max(self._sums[0], 1)
        if self._lag:
            return (
                "the left and right images are not of one moment: the right one is "
                f"{'older' if self._lag > 0 else 'newer'}; synchronise the cameras",
            )
        if frames > 3 and swapped > 0.8:
            return ("the left and right images seem to be swapped",)
        if frames > 3 and (
            share < _FEW or error > (_WRONG_ROWS if share > 0.4 else _DOUBTFUL_ROWS)
        ):
            return (
                "the left and right images do not line up: the calibration does not fit them, "
                "`rectification` is set wrongly, or a camera is covered or out of step",
            )
        if abs(offset) > _OFFSET or noise.disparity > max(
            _STEREO_NOISE, _OF_POSITIONS * noise.pixels
        ):
            return (
                "the disparities do not fit the motion: the pair needs a new calibration, or its "
                "cameras are out of step",
            )
        return ()


def depth_faults(depths: np.ndarray, noise: Noise) -> Faults:
    """What is wrong with a depth camera that gave the tracks these depths."""
    median = quantile(depths, 0.5) if len(depths) >= LEAST_INLIERS else 1.0
    if not _DEPTHS[0] <= median <= _DEPTHS[1]:
        return (
            f"the depths are about {median:.3g} m: a depth image must hold millimetres as 16-bit "
            "integers, or metres as floats",
        )
    if noise.disparity > max(_DEPTH_NOISE, _OF_POSITIONS * noise.pixels):
        return ("the depths do not fit the motion: is the depth registered to this image?",)
    return ()
