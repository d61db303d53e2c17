"""How much the observations err, as their misfits show from frame to frame."""

from __future__ import annotations

import numpy as np

from ffd_ros.odometry.consensus import LEAST_INLIERS, quantile

_SHARE = 0.4  # of the errors; the larger ones may be of things that move
# That quantile of the length of two unit Gaussians, and of the size of one.
_OF_TWO, _OF_ONE = 1.01, 0.524
_SCALE, _LEAST_SCALE, _MOST_SCALE = 3.0, 0.4, 3.0
_LEAST_PIXELS = 0.03  # identical frames must not claim certainty
_LEAST_DEPTH_WEIGHT, _MOST_DEPTH_WEIGHT = 0.05, 4.0


class Noise:
    """It starts with what is usual for a real camera."""

    def __init__(self) -> None:
        #: The standard deviation of a track's position.
        self.pixels = 0.25
        #: What makes the errors of disparity as large as those.
        self.depth_weight = 1.0
        #: The standard deviation of a disparity, over the last ten frames or so.
        self.disparity = 0.25

    @property
    def scale(self) -> float:
        """`Model.scale`."""
        return min(max(_SCALE * self.pixels, _LEAST_SCALE), _MOST_SCALE)

    def follow(self, errors: np.ndarray, with_depth: np.ndarray) -> None:
        """Take a frame's `Location.errors`."""
        pixels = max(quantile(errors[:, 0], _SHARE) / _OF_TWO, _LEAST_PIXELS)
        self.pixels += 0.5 * (pixels - self.pixels)
        if with_depth.sum() >= LEAST_INLIERS:
            disparity = max(quantile(errors[with_depth, 1], _SHARE) / _OF_ONE, _LEAST_PIXELS)
            self.disparity += 0.1 * (disparity / self.depth_weight - self.disparity)
            weight = self.depth_weight * (pixels / disparity) ** 0.2
            self.depth_weight = float(min(max(weight, _LEAST_DEPTH_WEIGHT), _MOST_DEPTH_WEIGHT))
