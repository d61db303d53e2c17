"""The depth of points by a stereo pair, rectified or raw."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ffd_ros.cameras.rig import StereoRig
from ffd_ros.images.checks import check_image
from ffd_ros.images.intensity import Range, SteadyRange, to_grey
from ffd_ros.odometry.sensors import observations
from ffd_ros.odometry.sensors.observations import (
    CameraKind,
    Expectation,
    Matches,
    Measurement,
    View,
    columns,
)
from ffd_ros.odometry.sensors.raw_pair import RawPair
from ffd_ros.tracking.stereo.matcher import StereoMatcher
from ffd_ros.tracking.tracker import TRACK_DTYPE, Tracker

#: A track with its pixel in the right image, NaN if it has none.
STEREO_TRACK_DTYPE = np.dtype([*TRACK_DTYPE.descr, ("right_u", "f4"), ("right_v", "f4")])
SWAPPED = "the left and right images seem to be swapped"
#: The share of the width by which what the left mask hides may lie further left in the right image.
MASK_PARALLAX = 0.125
_shared_pair = functools.lru_cache(1)(RawPair)  # with an `observer`, since it can take a second


class StereoSensor:
    """Matches along the rows of the images themselves, or along their curves in a raw pair."""

    kind = CameraKind.PAIR

    def __init__(self, rig: StereoRig, tracker: Tracker) -> None:
        """The tracker's settings are used, and its pyramid of the left image."""
        if not isinstance(rig, StereoRig):
            raise TypeError(
                f"rig must be a StereoRig, not {type(rig).__name__}: "
                "StereoRig.from_calibration makes one"
            )
        self.calibration, self.camera = rig, rig.left
        self._tracker, self._matcher = tracker, StereoMatcher()
        self._range = SteadyRange(MASK_PARALLAX)

    def check(self, right: np.ndarray) -> None:
        """Raise unless this can be the right camera's image."""
        check_image(right)
        if right.shape[:2] != (self.calibration.right.height, self.calibration.right.width):
            raise ValueError(f"the right image's shape, {right.shape}, is not its camera's")

    def observe(
        self,
        tracks: np.ndarray,
        left: np.ndarray,
        right: np.ndarray | None,
        expected: Expectation,
        value_range: Range | None,
        mask: np.ndarray | None,
    ) -> Measurement:
        """Find the tracks in the right image. The left one is 8-bit grey already."""
        if right is not None:
            right = to_grey(right, value_range or self._range(right, mask))
        known = columns(tracks, "x", "y"), expected.inverse_depths
        matches = self.match(left, right, columns(tracks, "u", "v"), known)
        both = np.empty((len(tracks), STEREO_TRACK_DTYPE.itemsize // 4), np.uint32)
        both[:, :-2] = tracks.view(np.uint32).reshape(-1, TRACK_DTYPE.itemsize // 4)
        both.view(np.float32)[:, -2:] = matches.pixels
        tracks = both.view(STEREO_TRACK_DTYPE)[:, 0]
        view = View(self.camera, left, right, self._observe_pixels)
        if right is None:
            return Measurement.of(tracks, matches.observations, view, "no right image")
        matches.observations["by_mismatch"] = matches.observations["bearing_scale"] * tracks["vx"]
        shortage = SWAPPED if matches.swapped else ""
        return Measurement.of(tracks, matches.observations, view, shortage, matches)

    def match(self, left: np.ndarray, right: Any, pixels: np.ndarray, known: Any = None) -> Matches:
        """Find n left pixels. Their rays and rough inverse depths may be `known` already."""
        rig, views, tracker = self.calibration, self.calibration.views, self._tracker
        rays, rho = known or (rig.left.rays(*pixels.T), np.nan)
        if right is None or not len(pixels):
            return self._unmatched(rays, swapped=False)
        own = tracker.pyramid if left is tracker.grey else left
        if views:
            places, shift = views[0].places(rays), 0.0
            left_angles = views[0].along(places)
            expected = places[:, 0] - views[1].columns(rig.right_angles(rays, left_angles, rho))
            self._matcher.load(own, self._raw.comparable(right), tracker.settings, self._raw.curves)
        else:
            places, shift = pixels, rig.left.cx - rig.right.cx
            expected = rho * np.full(len(rays), rig.left.fx * rig.baseline)
            self._matcher.load(own, right, tracker.settings)
        found, ambiguous = self._matcher.match(places, shift, expected, pixels)
        ends = found = found.astype(float)
        if views:
            ends, found = self._raw.locate(found)
        row_errors = ends[:, 1] - places[:, 1]
        few = np.count_nonzero(np.isnan(row_errors)) > len(rays) / 2
        if few and self._matcher.looks_swapped(places, shift):
            return self._unmatched(rays, swapped=True)
        if views:
            right_angles = views[1].along(ends)
            disparities, scale = rig.parallax_by_angles(rays, left_angles, right_angles)
            rho = disparities / scale
        else:
            disparities, scale = rig.parallax(rays, found)
            rho, scale = disparities / scale, scale * observations.angle_per_ray(rays)
        seen = observations.observed(rig.left, rays, rho, scale)
        return Matches(seen, found, row_errors, int(np.count_nonzero(ambiguous)))

    def stretch(self, tracks: np.ndarray) -> float:
        """The mean pixels of disparity for one of the estimator's, which is one in the middle."""
        x, y = tracks["x"], tracks["y"]
        return 1.0 if self.calibration.views else 1 + float(x @ x + y @ y) / max(len(tracks), 1)

    @functools.cached_property
    def observer(self) -> Callable[[np.ndarray, Any, np.ndarray], np.ndarray]:
        """`View.observe` with a matcher of its own, for one other thread."""
        return StereoSensor(self.calibration, self._tracker)._observe_pixels

    @functools.cached_property
    def _raw(self) -> RawPair:
        assert self.calibration.views
        return _shared_pair(*self.calibration.views)

    def _observe_pixels(self, left: np.ndarray, right: Any, pixels: np.ndarray) -> np.ndarray:
        return self.match(left, right, pixels).observations

    def _unmatched(self, rays: np.ndarray, swapped: bool) -> Matches:
        nothing = np.full((len(rays), 2), np.nan)
        seen = observations.observed(self.camera, rays, nothing[:, 0], 0.0)
        return Matches(seen, nothing, nothing[:, 0], 0, swapped)
