"""The feature tracker: FFD keypoints followed by Lucas-Kanade and by their reference patches."""

from __future__ import annotations

import copy
import dataclasses
import math
import threading
from typing import Any

import numpy as np

from ffd_ros.cameras.camera import Camera, check_camera
from ffd_ros.cameras.stamps import checked_seconds
from ffd_ros.images.checks import check_image, check_mask, check_range
from ffd_ros.images.holes import find_holes
from ffd_ros.images.intensity import Range, SteadyRange, to_grey
from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.tracking.alignment.pyramid import Pair, Pyramid, equalise
from ffd_ros.tracking.alignment.reference_patches import ReferencePatches, reference_levels
from ffd_ros.tracking.guidance import Guidance, apply_guidance, checked_guidance, completed_flows
from ffd_ros.tracking.outliers.radial_distortion import LEAST_PAIRS, RadialDistortion, model_error
from ffd_ros.tracking.outliers.rigid_groups import residuals
from ffd_ros.tracking.points import LAG, POINT_DTYPE, joined, track_count, with_rays, within
from ffd_ros.tracking.search.coarse_to_fine import coarse_search, fine_search
from ffd_ros.tracking.search.repetition import Repetition
from ffd_ros.tracking.seeding.placement import Size, choose, frames_in_view
from ffd_ros.tracking.seeding.seeder import Seeder, Seeds
from ffd_ros.tracking.settings import TrackerSettings

#: The modules and packages whose kernels a tracker runs, beside the detector's.
KERNEL_MODULES = (
    "ffd_ros.cameras.distortion",
    *(f"ffd_ros.tracking.{name}" for name in ("alignment", "search", "outliers", "seeding")),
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

_UNTRIED_RISK = 0.1
_OUTLIER_SHARE = 0.2  # of `max_tracks`, at most, for tracks that guidance calls outliers
_STUCK_PIXELS = 1.0  # a frame: an outlier that is slower moves with the camera
_LATE_SECONDS = 0.2


class StaleFrameError(ValueError):
    """A frame whose stamp repeats the last one or is slightly before it. Nothing has changed."""


class Tracker:
    """Keeps up a set of feature tracks. Keyword arguments are the fields of `TrackerSettings`.

    `seeds` replaces FFD: it takes an 8-bit grey image and returns n x 2 pixels, best first.
    Threads may share a tracker; they then take turns.
    """

    def __init__(self, *, seeds: Seeds | None = None, **settings: Any) -> None:
        if seeds is not None and not callable(seeds):
            raise TypeError(f"seeds must be a function, not {type(seeds).__name__}")
        #: Held during a frame. Whoever reads `pyramid` or `grey` on another thread holds it too.
        self.lock = threading.RLock()
        self._settings = TrackerSettings(**settings)
        #: How often all tracks were dropped, by `reset`, a time jump or a new image size.
        self.resets = 0
        self.reset_reason = ""
        #: The last frame as Lucas-Kanade saw it.
        self.pyramid, self._previous = Pyramid(), Pyramid()
        #: The last frame in 8-bit grey, before CLAHE; the next frame may overwrite it.
        self.grey = np.zeros((0, 0), np.uint8)
        self._seeder, self._references = Seeder(seeds, self._settings), ReferencePatches()
        self._distortion, self._range = RadialDistortion(), SteadyRange()
        self._repetition = Repetition()
        self._points = np.zeros(0, POINT_DTYPE)
        self._stamp: float | None = None
        self._interval = math.inf
        self._next_id = 0
        self._camera: Camera | None = None
        compile_kernels(*KERNEL_MODULES)

    @property
    def settings(self) -> TrackerSettings:
        """The settings in force."""
        return self._settings

    @settings.setter
    def settings(self, settings: TrackerSettings) -> None:
        with self.lock:
            self._settings = settings

    @property
    def ambiguous(self) -> bool:
        """Whether the last frame's tracks may have jumped to other copies of a repeated pattern."""
        return self._repetition.ambiguous

    def configure(self, **changes: Any) -> None:
        """Change settings from the next frame on. If one is refused, none changes."""
        with self.lock:
            self._settings = dataclasses.replace(self._settings, **changes)

    def reset(self, reason: str = "on request") -> None:
        """Drop all tracks. Their ids are not used again."""
        with self.lock:
            self._points, self._stamp, self._interval = self._points[:0], None, math.inf
            self._repetition = Repetition()
            self._seeder.restart(self._size)
            self.resets, self.reset_reason = self.resets + 1, reason

    def track(
        self,
        image: np.ndarray,
        stamp: float,
        camera: Camera | None = None,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
        *,
        guidance: Guidance | None = None,
    ) -> np.ndarray:
        """Take the next frame, stamped in seconds; returns its tracks as TRACK_DTYPE, oldest first.

        Without a camera, rays come from a nominal pinhole. Image, mask and value_range are as for
        `Detector.detect`, except that deep images are scaled by their measured range by default,
        and that a range may fall. If an argument is refused, nothing has changed.
        """
        camera, allowed = _checked(image, camera, mask)
        stamp, guidance = checked_seconds(stamp), checked_guidance(guidance)
        value_range = check_range(value_range, may_fall=True)
        with self.lock:
            interval = self._advance_time(stamp, image.shape[:2])
            grey = self._prepare(image, value_range or self._range(image, mask))
            if camera is not self._camera and camera != self._camera:
                self._recalibrate(camera)
            points = self._follow(self._points, interval, guidance)
            points = self._align(points)
            points = self._undistort(points, camera, allowed)
            points = self._reject_outliers(points, camera)
            points = self._thin(points)
            points = self._add_candidates(points, grey, camera, allowed)
            self._points = self._promote(points)
            return _report(self._points, interval)

    def __getstate__(self) -> dict[str, Any]:
        """A copy of the state between two frames. A lock cannot be copied or pickled."""
        with self.lock:
            return copy.deepcopy({key: part for key, part in vars(self).items() if key != "lock"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())

    def _advance_time(self, stamp: float, shape: tuple[int, ...]) -> float:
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
        self.grey = to_grey(image, value_range)
        grey = equalise(self.grey, self.settings)
        self.pyramid, self._previous = self._previous, self.pyramid
        self.pyramid.load(grey)
        return grey

    def _recalibrate(self, camera: Camera) -> None:
        """Rays from another calibration would look like motion."""
        points, self._camera, self._distortion = self._points, camera, RadialDistortion()
        self._seeder.restart(self._size)
        points["rays"] = np.nan
        points["rays"][:, 0] = camera.rays(*points["pixel"].T)
        self._points = with_rays(points)

    def _follow(self, points: np.ndarray, interval: float, guidance: Guidance | None) -> np.ndarray:
        """The points that are found again, with their new flows; they have not moved yet."""
        last_interval, self._interval = self._interval, interval
        if not len(points):
            return points
        starts, speed_up = np.ascontiguousarray(points["pixel"]), min(interval / last_interval, 8)
        own = np.ascontiguousarray(points["flow"]) * speed_up
        first = not np.count_nonzero(points["zncc"])  # none has been followed, so none has a flow
        predictions = [] if first else [own]
        if (expected := apply_guidance(points, guidance)) is not None:
            predictions = [completed_flows(starts, expected, own), own]
        pyramids, settings = self._pyramids, self.settings
        coarse = coarse_search(pyramids, starts, predictions, settings)
        predictions, coarse = self._repetition.check(
            pyramids, starts, predictions, coarse, first, settings
        )
        ends, zncc = fine_search(pyramids, starts, predictions, coarse, settings)
        points["flow"], points["zncc"] = ends - starts, zncc
        return points.compress(zncc > 0)

    def _align(self, points: np.ndarray) -> np.ndarray:
        """Move the points by their flows, and align the tracks with their reference patches."""
        if not len(points):
            return points
        starts, count = np.ascontiguousarray(points["pixel"]), track_count(points)
        ends = starts + np.ascontiguousarray(points["flow"])
        references = points["reference"][:count]
        self._references.align(
            self._pyramids, references, starts[:count], ends[:count], self.settings.window
        )
        points["flow"], points["pixel"] = ends - starts, ends
        return points

    def _undistort(
        self, points: np.ndarray, camera: Camera, allowed: np.ndarray | None
    ) -> np.ndarray:
        """Give the points their new rays, and drop those that are where none may be."""
        if allowed is not None:
            points = points.compress(within(allowed, points["pixel"]))
        points["rays"][:, 1:] = points["rays"][:, :-1]
        points["rays"][:, 0] = camera.rays(*points["pixel"].T)
        return with_rays(points)

    def _reject_outliers(self, points: np.ndarray, camera: Camera) -> np.ndarray:
        """Keep what fits the motion over one frame, and over LAG: sliding passes each step."""
        corner = math.hypot(camera.width, camera.height) / 2
        history = np.multiply(points["rays"].transpose(1, 2, 0), camera.fx / corner, order="C")
        old = np.isfinite(history[LAG, 0])
        short = np.concatenate([history[1], history[0]])
        long = np.concatenate([history[LAG], history[0]]).compress(old, 1)
        threshold = self.settings.ransac_threshold / corner
        margins = 0.0, 0.0
        if not camera.calibrated:
            margins = model_error(short), model_error(long)
            self._distortion.update(long if long.shape[1] >= LEAST_PAIRS else short, threshold)
            short, long = self._distortion.undistort(short), self._distortion.undistort(long)
        trust = np.ascontiguousarray(points["trust"])
        fits = residuals(short, threshold + margins[0], trust) <= 1
        fits[old] &= residuals(long, threshold + margins[1], trust[old]) <= 1
        if np.count_nonzero(trust):
            outliers = points.compress(~fits)
            self._seeder.exclude(outliers["pixel"][np.hypot(*outliers["flow"].T) < _STUCK_PIXELS])
        return points.compress(fits)

    def _thin(self, points: np.ndarray) -> np.ndarray:
        """Of known outliers, and of points that have met or are too many, keep the oldest."""
        settings = self.settings
        outliers = (points["trust"] < 0).nonzero()[0]
        if len(surplus := outliers[int(_OUTLIER_SHARE * settings.max_tracks) :]):
            self._seeder.exclude(points["pixel"][surplus])
            points = np.delete(points, surplus)
        pixels, pool = points["pixel"], self._seeder.pool(settings)
        apart = choose(pixels, pixels[:0], self._size, settings.min_distance / 2, pool, False)
        points = points.take(apart)
        demoted = points[settings.max_tracks :]
        demoted["age"] = demoted["reference"]["rows"] = 0
        return points

    def _add_candidates(
        self, points: np.ndarray, grey: np.ndarray, camera: Camera, allowed: np.ndarray | None
    ) -> np.ndarray:
        """Fill the pool with new keypoints, if that is due."""
        # They are kept now, so that they match the pyramid even if the user's `seeds` raises.
        lost, self._points = len(self._points) - len(points), points
        if not self._seeder.is_due(points, lost, self.settings):
            return points
        candidates, scales = self._seeder.candidates(points, grey, allowed, self.settings)
        candidates["rays"][:, 0] = camera.rays(*candidates["pixel"].T)
        candidates["reference"]["level"] = reference_levels(
            scales, self.settings.window, self.pyramid
        )
        return joined(points, with_rays(candidates))

    def _promote(self, points: np.ndarray) -> np.ndarray:
        """Age the tracks, and make new ones of the candidates that are likeliest to last."""
        count, size = track_count(points), self._size
        tracks, candidates = points[:count], points[count:]
        tracks["age"] += 1
        stay = np.minimum(frames_in_view(candidates["pixel"], candidates["flow"], size), 100)
        # Roughly the chance a frame of losing it, at the image's edge or as its patch changes.
        risk = 1 / (stay + 1e-3) + np.minimum(1 - candidates["zncc"], _UNTRIED_RISK)
        candidates = candidates.take(risk.argsort(kind="stable"))
        new = choose(candidates["pixel"], tracks["pixel"], size, 0, self.settings.max_tracks)
        candidates["age"][new] = 1
        candidates["id"][new] = np.arange(self._next_id, self._next_id + len(new)) % (1 << 32)
        candidates["reference"]["slot"][new] = self._references.free_slots(
            len(new), tracks["reference"]["slot"]
        )
        self._next_id += len(new)
        return joined(tracks, candidates.take((candidates["age"] == 0).argsort(kind="stable")))

    @property
    def _pyramids(self) -> Pair:
        return self._previous, self.pyramid

    @property
    def _size(self) -> Size:
        return self.pyramid.shape[1], self.pyramid.shape[0]


def _checked(
    image: np.ndarray, camera: Camera | None, mask: np.ndarray | None
) -> tuple[Camera, np.ndarray | None]:
    """The frame's camera and where tracks may lie; raises if the arguments do not fit."""
    check_image(image)
    height, width = image.shape[:2]
    if not width or not height:
        raise ValueError("image has no pixels")
    if camera is not None:
        check_camera(camera)
    if camera and (camera.width, camera.height) != (width, height):
        raise ValueError(f"camera is {camera.width}x{camera.height}, the image {width}x{height}")
    if mask is not None:
        check_mask(mask, (height, width))
    if (holes := find_holes(image)) is not None:
        mask = ~holes if mask is None else ~holes & (mask != 0)
    return camera or Camera.nominal(width, height), mask


def _report(points: np.ndarray, interval: float) -> np.ndarray:
    points = points[: track_count(points)]
    tracks = np.empty(len(points), TRACK_DTYPE)
    tracks["id"], tracks["age"] = points["id"], points["age"]
    tracks["u"], tracks["v"] = points["pixel"].T
    rays = points["rays"]
    tracks["x"], tracks["y"] = rays[:, 0].T
    velocities = np.subtract(rays[:, 0].T, rays[:, 1].T, order="C") / interval
    velocities[np.isnan(velocities)] = 0
    tracks["vx"], tracks["vy"] = velocities
    return tracks
