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
from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.tracking import placement
from ffd_ros.tracking.anchors import ANCHOR_DTYPE, Anchors, anchor_levels
from ffd_ros.tracking.lens import LEAST_PAIRS, Lens
from ffd_ros.tracking.neighbours import neighbours_flow
from ffd_ros.tracking.outliers import agreeing
from ffd_ros.tracking.pyramid import Pair, Pyramid, equalise
from ffd_ros.tracking.search import find_again
from ffd_ros.tracking.settings import TrackerSettings

#: The modules whose kernels a tracker runs, beside the detector's.
KERNEL_MODULES = (
    "ffd_ros.cameras.distortion",
    *(
        f"ffd_ros.tracking.{name}"
        for name in ("pyramid", "flow", "anchors", "neighbours", "two_views", "placement")
    ),
)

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
        ("anchor", ANCHOR_DTYPE),
    ],
    align=True,
)
_RAW = np.dtype((np.void, _POINT_DTYPE.itemsize))  # which NumPy copies whole, not field by field
_SPARE_SHARE = 0.4
_MISSING_SHARE = 0.1  # of all points; while fewer are missing, the spares save a detection
_DOUBTED_SHARE = 0.2  # of `max_tracks`, at most
_STUCK_PIXELS = 1.0  # a frame: an outlier that is slower moves with the camera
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
        self.pyramid, self._previous = Pyramid(), Pyramid()
        #: The last frame in 8-bit grey, before CLAHE; the next frame may overwrite it.
        self.grey = np.zeros((0, 0), np.uint8)
        #: Sorted ids that odometry has found to be still in the world, and to move in it. The
        #: outlier test follows the geometry of the first, and gives the second no vote.
        self.trusted = self.doubted = np.zeros(0, np.uint32)
        self._detector = Detector()
        self._detector_is_for: TrackerSettings | None = None
        self._seeds = seeds
        self._anchors, self._lens, self._shunned = Anchors(), Lens(), placement.Shunned((0, 0))
        self._range = SteadyRange()
        self._points = np.zeros(0, _POINT_DTYPE)
        self._stamp: float | None = None
        self._interval = math.inf
        self._next_id = 0
        self._camera: Camera | None = None
        compile_kernels(*KERNEL_MODULES)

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
        grey = self._prepare(image, value_range)
        if camera != self._camera:
            self._recalibrate(camera)
        points = self._follow(self._points, camera, interval, allowed)
        points = self._reject_outliers(points, camera)
        points = self._thin(points)
        points = self._add_spares(points, grey, camera, allowed)
        self._points = self._promote(points)
        return _report(self._points, interval)

    def _advance_time(self, stamp: float, shape: tuple[int, ...]) -> float:
        if not math.isfinite(stamp):
            raise ValueError(f"stamp must be a finite number of seconds, not {stamp}")
        interval = math.inf if self._stamp is None else stamp - self._stamp
        if -_LATE_SECONDS <= interval <= 0:
            raise StaleFrameError(f"stamp {stamp:.3f} is not after the last, {self._stamp:.3f}")
        jumped = not 0 < interval <= self.settings.max_gap
        if self._stamp is not None and (jumped or shape != self.pyramid.shape):
            self.reset(f"time jumped by {interval:+.2f} s" if jumped else "the image size changed")
            interval = math.inf
        self._stamp = stamp
        return interval

    def _prepare(self, image: np.ndarray, value_range: Range | None) -> np.ndarray:
        """Make the frame's pyramid, and return the grey image to detect in."""
        self.grey = to_grey(image, value_range or self._range(image))
        grey = equalise(self.grey, self.settings)
        self.pyramid, self._previous = self._previous, self.pyramid
        self.pyramid.load(grey)
        self._shunned.advance()
        return grey

    def _recalibrate(self, camera: Camera) -> None:
        """Rays from another calibration would look like motion."""
        points, self._camera = self._points, camera
        self._lens, self._shunned = Lens(), placement.Shunned(self._size)
        points["rays"] = np.nan
        points["rays"][:, 0] = camera.rays(*points["pixel"].T)
        self._points = _with_rays(points)

    def _follow(
        self, points: np.ndarray, camera: Camera, interval: float, allowed: np.ndarray | None
    ) -> np.ndarray:
        """The points that are found again, each held to its first appearance."""
        last_interval, self._interval = self._interval, interval
        if not len(points):
            return points
        pyramids: Pair = self._previous, self.pyramid
        speed_up = min(interval / last_interval, 8)
        flows = np.ascontiguousarray(points["flow"]) * speed_up if speed_up else None
        starts = np.ascontiguousarray(points["pixel"])
        ends, found = find_again(pyramids, starts, flows, self.settings)
        points, starts, ends = (each.compress(found, 0) for each in (points, starts, ends))
        self._anchors.hold(pyramids, points["anchor"], starts, ends, self.settings.window)
        points["pixel"], points["flow"] = ends, ends - starts
        points["rays"][:, 1:] = points["rays"][:, :-1]
        points["rays"][:, 0] = camera.rays(*ends.T)
        return _with_rays(points if allowed is None else points.compress(_within(allowed, ends)))

    def _reject_outliers(self, points: np.ndarray, camera: Camera) -> np.ndarray:
        """Keep what fits the motion over one frame, and over _LAG: sliding passes each step."""
        corner = math.hypot(camera.width, camera.height) / 2
        history = np.multiply(points["rays"].transpose(1, 2, 0), camera.fx / corner, order="C")
        old = np.isfinite(history[_LAG, 0])
        short = np.concatenate([history[1], history[0]])
        long = np.concatenate([history[_LAG], history[0]]).compress(old, 1)
        threshold = self.settings.ransac_threshold / corner
        if not camera.calibrated:
            self._lens.learn(long if long.shape[1] >= LEAST_PAIRS else short, threshold)
            short, long = self._lens.straighten(short), self._lens.straighten(long)
        trust = _among(points, self.trusted).view(np.int8) - _among(points, self.doubted)
        fits = agreeing(short, threshold, trust)
        fits[old] &= agreeing(long, threshold, trust[old])
        if fits.all():
            return points
        if len(self.trusted) or len(self.doubted):
            outliers = points.compress(~fits)
            self._shunned.add(outliers["pixel"][np.hypot(*outliers["flow"].T) < _STUCK_PIXELS])
        return points.compress(fits)

    def _thin(self, points: np.ndarray) -> np.ndarray:
        """Of points that have run together, are doubted, or are too many, keep the oldest."""
        settings = self.settings
        surplus = _among(points, self.doubted).nonzero()[0][
            int(_DOUBTED_SHARE * settings.max_tracks) :
        ]
        if len(surplus):
            self._shunned.add(points["pixel"][surplus])
            points = np.delete(points, surplus)
        pixels, distance = points["pixel"], settings.min_distance / 2
        points = points.take(
            placement.choose(pixels, pixels[:0], self._size, distance, self._pool, False)
        )
        points["age"][settings.max_tracks :] = 0
        return points

    def _add_spares(
        self, points: np.ndarray, grey: np.ndarray, camera: Camera, allowed: np.ndarray | None
    ) -> np.ndarray:
        """Fill the pool with new keypoints."""
        size, missing = self._size, self._pool - len(points)
        if missing <= _MISSING_SHARE * self._pool:
            return points
        (seeds, scales), pixels = self._detect(grey, allowed), np.ascontiguousarray(points["pixel"])
        # Of three times as many as are missing, prefer those that will not leave the image soon.
        clear = placement.choose(
            seeds, pixels, size, self.settings.min_distance, len(points) + 3 * missing
        )
        seeds = seeds.take(clear, 0)
        flows = neighbours_flow(seeds, pixels, points["flow"])
        order = (-np.minimum(placement.frames_in_view(seeds, flows, size), 30)).argsort(
            kind="stable"
        )
        order = order[placement.choose(seeds.take(order, 0), pixels, size, 0, self._pool)]
        spares = np.zeros(len(order), _POINT_DTYPE)
        spares["pixel"], spares["flow"] = seeds.take(order, 0), flows.take(order, 0)
        spares["rays"] = np.nan
        spares["rays"][:, 0] = camera.rays(*spares["pixel"].T)
        spares["anchor"]["slot"] = self._anchors.free_slots(len(order), points["anchor"]["slot"])
        spares["anchor"]["level"] = anchor_levels(
            scales[clear[order]], self.settings.window, self.pyramid
        )
        return _joined(points, _with_rays(spares))

    def _detect(
        self, grey: np.ndarray, allowed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pixels where a point may start, best first, and their scales."""
        if self._seeds:
            seeds = np.asarray(self._seeds(grey), np.float32).reshape(-1, 2)
            seeds = seeds[((seeds >= 0) & (seeds <= np.array(self._size) - 1)).all(axis=1)]
            scales = np.ones(len(seeds), np.float32)
        else:
            if self._detector_is_for is not self.settings:
                self._detector.settings = self.settings.for_detector()
                self._detector_is_for = self.settings
            keypoints = self._detector.detect(grey)
            seeds, scales = positions(keypoints), keypoints["scale"]
        if allowed is not None:
            within = _within(allowed, seeds)
            seeds, scales = seeds.compress(within, 0), scales[within]
        if (welcome := self._shunned.allows(seeds)) is not None:
            seeds, scales = seeds.compress(welcome, 0), scales[welcome]
        return seeds, scales

    def _promote(self, points: np.ndarray) -> np.ndarray:
        """Age the tracks, and fill their ranks with the spares that promise to last.

        Points are always in the order of their ages, so the tracks come first.
        """
        count, size = np.count_nonzero(points["age"]), self._size
        tracks, spares = points[:count], points[count:]
        tracks["age"] += 1
        proven = np.isfinite(spares["rays"][:, 1, 0])
        stay = np.minimum(placement.frames_in_view(spares["pixel"], spares["flow"], size), 100)
        order = (stay * np.where(proven, -3, -1)).argsort(kind="stable")
        new = placement.choose(
            spares["pixel"][order], tracks["pixel"], size, 0, self.settings.max_tracks
        )
        spares["age"][order[new]] = 1
        spares["id"][order[new]] = np.arange(self._next_id, self._next_id + len(new)) % (1 << 32)
        self._next_id += len(new)
        points[count:].view(_RAW)[:] = spares.take(
            order[(spares["age"][order] == 0).argsort(kind="stable")]
        ).view(_RAW)
        return points

    @property
    def _pool(self) -> int:
        return round(self.settings.max_tracks * (1 + _SPARE_SHARE))

    @property
    def _size(self) -> placement.Size:
        return self.pyramid.shape[1], self.pyramid.shape[0]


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


def _with_rays(points: np.ndarray) -> np.ndarray:
    valid = np.isfinite(points["rays"][:, 0, 0])
    return points if valid.all() else points.compress(valid)


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first.view(_RAW), second.view(_RAW)]).view(_POINT_DTYPE)


def _among(points: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Which points are tracks with one of these sorted ids."""
    if not len(ids):
        return np.zeros(len(points), bool)
    nearest = ids.take(ids.searchsorted(points["id"]), mode="clip")
    return (nearest == points["id"]) & (points["age"] > 0)


def _within(mask: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    columns, rows = np.rint(pixels).astype(np.intp).T
    return mask[rows, columns] != 0


def _report(points: np.ndarray, interval: float) -> np.ndarray:
    points = points[: np.count_nonzero(points["age"])]
    tracks = np.empty(len(points), TRACK_DTYPE)
    tracks["id"], tracks["age"] = points["id"], points["age"]
    tracks["u"], tracks["v"] = points["pixel"].T
    rays = points["rays"]
    tracks["x"], tracks["y"] = rays[:, 0].T
    velocities = (rays[:, 0].T - rays[:, 1].T) / interval
    velocities[np.isnan(velocities)] = 0
    tracks["vx"], tracks["vy"] = velocities
    return tracks
