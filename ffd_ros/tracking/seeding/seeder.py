"""When to look for new points, how many to take, and which."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.tracking.points import POINT_DTYPE, within
from ffd_ros.tracking.search.neighbours import neighbours_flow
from ffd_ros.tracking.seeding.placement import Size, cells_held, choose, frames_in_view
from ffd_ros.tracking.settings import TrackerSettings

#: Takes an 8-bit grey image, and gives n x 2 pixels, best first.
Seeds = Callable[[np.ndarray], np.ndarray]

# A detection costs as much as following all points, so it adds candidates for the losses of this
# many frames, within these shares of `max_tracks`.
_STOCK_FRAMES, _LEAST_STOCK, _MOST_STOCK = 2.5, 0.5, 0.8
# The next is due when they are down to this share of a frame's losses, or of `max_tracks`.
_RESERVE_FRAMES, _LEAST_RESERVE = 0.5, 0.35
_EMPTIED_CELLS = 5  # that may have emptied in the frame after a detection; none may later
_CHOICE = 3  # keypoints to choose from, for each place
_LASTING_FRAMES = 30
_EXCLUSION_PIXELS, _EXCLUSION_FRAMES = 4, 60


class Seeder:
    """Keeps up the stock of candidates."""

    def __init__(self, seeds: Seeds | None, settings: TrackerSettings) -> None:
        self._seeds, self._detector_is_for = seeds, settings
        self._detector = Detector.of(settings.for_detector())
        self.restart((0, 0))

    def restart(self, size: Size) -> None:
        """Forget all frames. The next are of this size."""
        self._size, self._losses, self._cells = size, 0.0, 0
        self._frame = self._detected = self._exclusions_end = 0
        self._excluded_until = np.zeros([side // _EXCLUSION_PIXELS + 2 for side in size], np.int64)

    def pool(self, settings: TrackerSettings) -> int:
        """How many points to follow at most, tracks and candidates."""
        tracks, stock = settings.max_tracks, _STOCK_FRAMES * self._losses
        return round(tracks + min(max(stock, _LEAST_STOCK * tracks), _MOST_STOCK * tracks))

    def exclude(self, pixels: np.ndarray) -> None:
        """Seed nothing for a while about these pixels, where points moved with the camera.

        A robot's own body or a projector's dots would else be seeded as fast as they are dropped.
        """
        if len(pixels):
            x, y = (pixels.T / _EXCLUSION_PIXELS + 0.5).astype(np.intp)
            self._exclusions_end = self._frame + _EXCLUSION_FRAMES
            self._excluded_until[[x - 1, x - 1, x, x], [y - 1, y, y - 1, y]] = self._exclusions_end

    def is_due(self, points: np.ndarray, lost: int, settings: TrackerSettings) -> bool:
        """Count a frame and its losses; whether candidates run out, or cells have emptied."""
        self._frame += 1
        self._losses += 0.3 * (lost - self._losses)
        fresh = self._frame == self._detected + 1  # another detection would find little that is new
        reserve = max(_RESERVE_FRAMES * self._losses, _LEAST_RESERVE * settings.max_tracks)
        if len(points) < settings.max_tracks + (0 if fresh else reserve):
            return True
        return self._cells - cells_held(points["pixel"], self._size) > (
            _EMPTIED_CELLS if fresh else 0
        )

    def candidates(
        self,
        points: np.ndarray,
        grey: np.ndarray,
        allowed: np.ndarray | None,
        settings: TrackerSettings,
    ) -> tuple[np.ndarray, np.ndarray]:
        """New points that fill the pool, with a pixel and a guessed flow, and their scales."""
        seeds, scales = self._detect(grey, allowed, settings)
        pixels, size, pool = np.ascontiguousarray(points["pixel"]), self._size, self.pool(settings)
        wanted = len(points) + _CHOICE * (pool - len(points))
        clear = choose(seeds, pixels, size, settings.min_distance, wanted)
        seeds = seeds.take(clear, 0)
        flows = neighbours_flow(seeds, pixels, points["flow"])
        # Prefer those that will not leave the image soon.
        stay = np.minimum(frames_in_view(seeds, flows, size), _LASTING_FRAMES)
        order = (-stay).argsort(kind="stable")
        order = order[choose(seeds.take(order, 0), pixels, size, 0, pool)]
        candidates, seeds = np.zeros(len(order), POINT_DTYPE), seeds.take(order, 0)
        candidates["pixel"], candidates["flow"] = seeds, flows.take(order, 0)
        candidates["rays"] = np.nan
        self._detected, self._cells = self._frame, cells_held(np.concatenate([pixels, seeds]), size)
        return candidates, scales[clear[order]]

    def _detect(
        self, grey: np.ndarray, allowed: np.ndarray | None, settings: TrackerSettings
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pixels where a point may start, best first, and their scales."""
        if self._seeds:
            seeds = np.asarray(self._seeds(grey), np.float32).reshape(-1, 2)
            seeds = seeds[((seeds >= 0) & (seeds <= np.array(self._size) - 1)).all(axis=1)]
            scales = np.ones(len(seeds), np.float32)
        else:
            if self._detector_is_for is not settings:
                self._detector.settings, self._detector_is_for = settings.for_detector(), settings
            keypoints = self._detector.detect(grey)
            seeds, scales = positions(keypoints), keypoints["scale"]
        if allowed is not None:
            kept = within(allowed, seeds)
            seeds, scales = seeds.compress(kept, 0), scales[kept]
        if self._frame < self._exclusions_end:
            x, y = (seeds.T / _EXCLUSION_PIXELS).astype(np.intp)
            kept = self._excluded_until[x, y] <= self._frame
            seeds, scales = seeds.compress(kept, 0), scales[kept]
        return seeds, scales
