"""The feature tracker: FFD keypoints followed by Lucas-Kanade."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.images.checks import check_image, check_mask
from ffd_ros.images.holes import find_holes
from ffd_ros.images.intensity import Range, SteadyRange, to_grey
from ffd_ros.tracking import flow, placement
from ffd_ros.tracking.outliers import TwoViews
from ffd_ros.tracking.settings import TrackerSettings

TRACK_DTYPE = np.dtype(
    [
        ("id", np.uint32),
        ("age", np.uint32),  # frames it has been reported in, this one included
        ("u", np.float32),  # pixels
        ("v", np.float32),
        ("x", np.float32),  # the undistorted ray at z = 1
        ("y", np.float32),
        ("vx", np.float32),  # of x and y, a second
        ("vy", np.float32),
    ]
)

_LAG = 5  # frames over which slow drift is checked
# A point with age 0 is a spare: followed like a track, but not reported until one is needed. Points
# that cannot be tracked thus die unseen, and a new track has usually passed the checks already.
_POINT_DTYPE = np.dtype(
    [
        ("id", np.uint32),
        ("age", np.uint32),
        ("pixel", np.float32, 2),
        ("flow", np.float32, 2),  # pixels in the last frame; a guess until it has been followed
        ("rays", np.float64, (_LAG + 1, 2)),  # newest first; NaN before it was found
    ]
)
_SPARE_SHARE = 0.4
_LATE_SECONDS = 0.2


class StaleFrameError(ValueError):
    """A frame whose stamp repeats the last one or is slightly before it. Nothing has changed."""


class Tracker:
    """Keeps up a set of feature tracks. Keyword arguments are the fields of `TrackerSettings`.

    `seeds` replaces FFD: it takes an 8-bit grey image and returns n x 2 pixels, best first.
    """

    def __init__(
        self, *, seeds: Callable[[np.ndarray], np.ndarray] | None = None, **settings: Any
    ) -> None:
        self.settings = TrackerSettings(**settings)
        #: How often all tracks were dropped, by `reset`, a time jump or a new image size.
        self.resets = 0
        self.reset_reason = ""
        #: The last frame as Lucas-Kanade saw it.
        self.detail = self._grey = np.zeros((0, 0), np.uint8)
        #: The last frame in 8-bit grey, before CLAHE; the next frame may overwrite it.
        self.grey = self._grey
        #: Sorted ids that odometry has found to be still in the world, and to move in it. The
        #: outlier test follows the geometry of the first, and gives the second no vote.
        self.trusted = self.doubted = np.zeros(0, np.uint32)
        self._detector = Detector()
        self._seeds = seeds or (lambda grey: positions(self._detector.detect(grey)))
        self._range = SteadyRange()
        self._points = np.zeros(0, _POINT_DTYPE)
        self._stamp: float | None = None
        self._interval = math.inf
        self._next_id = 0
        self._camera: Camera | None = None

    def configure(self, **changes: Any) -> None:
        """Change settings from the next frame on. If one is refused, none changes."""
        self.settings = dataclasses.replace(self.settings, **changes)

    def reset(self, reason: str = "on request") -> None:
        """Drop all tracks. Their ids are not used again."""
        self._points, self._stamp, self._interval = self._points[:0], None, math.inf
        self.resets, self.reset_reason = self.resets + 1, reason

    def track(
        self,
        image: np.ndarray,
        stamp: float,
        camera: Camera | None = None,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> np.ndarray:
        """Take the next frame, stamped in seconds; returns its tracks as TRACK_DTYPE, oldest first.

        Without a camera, rays come from a nominal pinhole. Image, mask and value_range are as for
        `Detector.detect`, except that deep images are scaled by their measured range by default.
        """
        camera, allowed = _checked(image, camera, mask)
        interval = self._advance_time(stamp, image.shape[:2])
        self.grey = to_grey(image, value_range or self._range(image))
        grey = flow.equalise(self.grey, self.settings)
        greys, details = (self._grey, grey.copy()), (self.detail, flow.detail(grey))
        self._grey, self.detail = greys[1], details[1]
        size = camera.width, camera.height
        if camera != self._camera:
            self._recalibrate(camera)

        points = self._follow(greys, details, camera, interval)
        points = self._thin(points[_within(allowed, points["pixel"])], size)
        points = np.concatenate([points, self._new_spares(points, grey, camera, allowed)])
        self._points = self._promote(points, size)
        return _report(self._points[self._points["age"] > 0], interval)

    def _advance_time(self, stamp: float, shape: tuple[int, ...]) -> float:
        if not math.isfinite(stamp):
            raise ValueError(f"stamp must be a finite number of seconds, not {stamp}")
        interval = math.inf if self._stamp is None else stamp - self._stamp
        if -_LATE_SECONDS <= interval <= 0:
            raise StaleFrameError(f"stamp {stamp:.3f} is not after the last, {self._stamp:.3f}")
        jumped = not 0 < interval <= self.settings.max_gap
        if self._stamp is not None and (jumped or shape != self.detail.shape):
            self.reset(f"time jumped by {interval:+.2f} s" if jumped else "the image size changed")
            interval = math.inf
        self._stamp = stamp
        return interval

    def _recalibrate(self, camera: Camera) -> None:
        """Rays from another calibration would look like motion."""
        points, self._camera = self._points, camera
        points["rays"] = np.nan
        points["rays"][:, 0] = camera.rays(*points["pixel"].T)
        self._points = points[np.isfinite(points["rays"][:, 0, 0])]

    def _follow(self, greys: Any, details: Any, camera: Camera, interval: float) -> np.ndarray:
        """The points that are found again and agree with the camera's motion."""
        points, last_interval, self._interval = self._points, self._interval, interval
        if not len(points):
            return points
        settings, starts, focal = self.settings, points["pixel"].copy(), camera.fx
        before = points["rays"][:, 0] * focal

        def attempt(pixels: np.ndarray, flows: np.ndarray) -> tuple[Any, Any, Any]:
            ends, found = flow.follow(details, pixels, pixels + flows, 1, settings)
            rays = camera.rays(*ends.T)
            return ends, rays, found & np.isfinite(rays[:, 0])

        def attempt_all(flows: np.ndarray) -> tuple[Any, Any, Any, TwoViews]:
            ends, rays, found = attempt(starts, flows)
            views = TwoViews.fit(before[found], rays[found] * focal, settings.ransac_threshold)
            return ends, rays, found & views.accepts(before, rays * focal), views

        # Constant velocity needs only a shallow search. If it is unknown or wrong, search widely.
        ends, rays, good, views = attempt_all(points["flow"] * min(interval / last_interval, 8))
        if good.mean() < 0.5 or math.isinf(last_interval):
            searched = attempt_all(flow.search_widely(greys, starts))
            if searched[2].sum() >= good.sum():
                ends, rays, good, views = searched
        # What is still lost gets another try, from where its neighbours went.
        lost = np.flatnonzero(~good)
        guesses = flow.neighbours_flow(starts[lost], starts[good], (ends - starts)[good])
        ends[lost], rays[lost], found = attempt(starts[lost], guesses)
        good[lost] = found & views.accepts(before[lost], rays[lost] * focal)

        points = points[good]
        points["pixel"], points["flow"] = ends[good], (ends - starts)[good]
        points["rays"] = np.concatenate([rays[good, None], points["rays"][:, :-1]], axis=1)
        return points[self._steady(points["rays"] * focal)]

    def _steady(self, history: np.ndarray) -> np.ndarray:
        """Which points also fit the motion over _LAG frames; sliding ones pass each single step."""
        old = np.isfinite(history[:, _LAG, 0])
        pair = history[old, _LAG], history[old, 0]
        steady = ~old
        steady[old] = TwoViews.fit(*pair, self.settings.ransac_threshold).accepts(*pair)
        return steady

    def _thin(self, points: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """Of points that have run together, and of more than are wanted, keep the oldest."""
        points = points[np.argsort(-points["age"].astype(int), kind="stable")]
        pixels, distance = points["pixel"], self.settings.min_distance / 2
        points = points[placement.choose(pixels, pixels[:0], size, distance, self._pool, False)]
        points["age"][self.settings.max_tracks :] = 0
        return points

    @property
    def _pool(self) -> int:
        return round(self.settings.max_tracks * (1 + _SPARE_SHARE))

    def _new_spares(
        self, points: np.ndarray, grey: np.ndarray, camera: Camera, allowed: np.ndarray | None
    ) -> np.ndarray:
        missing = self._pool - len(points)
        if missing <= 0.05 * self._pool:  # the spares will do; this saves a detection
            return points[:0]
        self._detector.settings = self.settings.for_detector()
        seeds = np.asarray(self._seeds(grey), np.float32).reshape(-1, 2)
        seeds = seeds[((seeds >= 0) & (seeds <= np.array(grey.shape[::-1]) - 1)).all(axis=1)]
        seeds, pixels = seeds[_within(allowed, seeds)], points["pixel"].copy()
        size, distance = (camera.width, camera.height), self.settings.min_distance
        # Of three times as many as are missing, prefer those that will not leave the image soon.
        seeds = seeds[placement.choose(seeds, pixels, size, distance, len(points) + 3 * missing)]
        flows = flow.neighbours_flow(seeds, pixels, points["flow"])
        order = np.argsort(-placement.frames_in_view(seeds, flows, size).clip(0, 30), kind="stable")
        order = order[placement.choose(seeds[order], pixels, size, 0, self._pool)]
        spares = np.zeros(len(order), _POINT_DTYPE)
        spares["pixel"], spares["flow"], spares["rays"] = seeds[order], flows[order], np.nan
        spares["rays"][:, 0] = camera.rays(*seeds[order].T)
        return spares[np.isfinite(spares["rays"][:, 0, 0])]

    def _promote(self, points: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """Age the tracks, and fill their ranks with the spares that promise to last."""
        tracks, spares = points[points["age"] > 0], points[points["age"] == 0]
        tracks["age"] += 1
        proven = np.isfinite(spares["rays"][:, 1, 0])
        stay = placement.frames_in_view(spares["pixel"], spares["flow"], size).clip(0, 100)
        spares = spares[np.argsort(-stay * (1 + 2 * proven), kind="stable")]
        new = placement.choose(spares["pixel"], tracks["pixel"], size, 0, self.settings.max_tracks)
        spares["age"][new] = 1
        spares["id"][new] = (self._next_id + np.arange(len(new))) % (1 << 32)
        self._next_id += len(new)
        return np.concatenate([tracks, spares])


def _checked(
    image: np.ndarray, camera: Camera | None, mask: np.ndarray | None
) -> tuple[Camera, np.ndarray | None]:
    """The frame's camera and where tracks may lie; raises if the arguments do not fit."""
    check_image(image)
    height, width = image.shape[:2]
    if not width or not height:
        raise ValueError("image has no pixels")
    if camera and (camera.width, camera.height) != (width, height):
        raise ValueError(f"camera is {camera.width}x{camera.height}, the image {width}x{height}")
    if mask is not None:
        check_mask(mask, (height, width))
    if (holes := find_holes(image)) is not None:
        mask = ~holes if mask is None else ~holes & (mask != 0)
    return camera or Camera.nominal(width, height), mask


def _within(mask: np.ndarray | None, pixels: np.ndarray) -> Any:
    if mask is None:
        return slice(None)
    columns, rows = np.rint(pixels).astype(np.intp).T
    return mask[rows, columns] != 0


def _report(points: np.ndarray, interval: float) -> np.ndarray:
    tracks = np.zeros(len(points), TRACK_DTYPE)
    tracks["id"], tracks["age"] = points["id"], points["age"]
    tracks["u"], tracks["v"] = points["pixel"].T
    rays = points["rays"]
    tracks["x"], tracks["y"] = rays[:, 0].T
    tracks["vx"], tracks["vy"] = np.nan_to_num((rays[:, 0] - rays[:, 1]) / interval).T
    return tracks
