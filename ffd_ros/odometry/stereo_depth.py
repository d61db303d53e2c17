"""The depth of points by a stereo pair, rectified or raw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.rectification import project
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.odometry.observations import observations
from ffd_ros.tracking.stereo import StereoMatcher
from ffd_ros.tracking.tracker import Tracker

_ON_ITS_ROW = 0.25  # pixels of error at which a match counts half


class Matches(NamedTuple):
    """Left points in the right image. All is NaN for one that was not found."""

    pixels: np.ndarray  # n x 2, in the right image as it came
    places: np.ndarray  # n x 2, of the left points where the rows line up
    row_errors: np.ndarray  # by how many pixels they do not
    swapped: bool = False

    @property
    def support(self) -> float:
        """How many lie on their rows, counting near misses in part."""
        return float(np.nansum(1 / (1 + (self.row_errors / _ON_ITS_ROW) ** 2)))


class StereoDepth:
    """Matches along the rows of the images themselves, or of the rig's views."""

    def __init__(self, rig: StereoRig, tracker: Tracker) -> None:
        self.rig, self._tracker, self._matcher = rig, tracker, StereoMatcher(tracker)

    def match(
        self, left: np.ndarray, right: np.ndarray | None, pixels: np.ndarray, rays: np.ndarray
    ) -> Matches:
        """Find n left pixels, which have these rays. The images are 8-bit grey."""
        views, nowhere = self.rig.views, np.full((len(pixels), 2), np.nan)
        if right is None or not len(pixels):
            return Matches(nowhere, nowhere, nowhere[:, 0])
        if views:
            places, shift = np.nan_to_num(views[0].places(rays), nan=-1).astype(np.float32), 0.0
            self._matcher.load(views[1].resample(right), views[0].resample(left))
        else:
            places, shift = pixels, self.rig.left.cx - self.rig.right.cx
            self._matcher.load(right, None if left is self._tracker.grey else left)
        found = self._matcher.match(places, shift).astype(float)
        few = np.isfinite(found).sum() < found.size / 2
        if few and self._matcher.looks_swapped(places, shift):
            return Matches(nowhere, places, nowhere[:, 0], swapped=True)
        row_errors = found[:, 1] - places[:, 1]
        if views:
            camera = self.rig.right
            found = project(camera, views[1].rays(found))
            inside = ((found >= 0) & (found <= (camera.width - 1, camera.height - 1))).all(axis=1)
            found[~inside] = row_errors[~inside] = np.nan
        return Matches(found, places, row_errors)

    def observations(self, rays: np.ndarray, matches: Matches) -> np.ndarray:
        """What the matches say of the points."""
        disparities, worth = self.rig.parallax(rays, matches.pixels)
        return observations(self.rig.left, rays, disparities / worth, worth)

    def observe(self, left: np.ndarray, right: np.ndarray | None, pixels: np.ndarray) -> np.ndarray:
        """`Sight.observe`."""
        rays = self.rig.left.rays(*pixels.T)
        return self.observations(rays, self.match(left, right, pixels, rays))
