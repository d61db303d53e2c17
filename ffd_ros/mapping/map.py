"""A map, and finding single images in it."""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.poses import rotate_covariance, view_change
from ffd_ros.images.checks import check_image, check_mask
from ffd_ros.images.intensity import Range, to_grey
from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.mapping import export
from ffd_ros.mapping.file import MapFile
from ffd_ros.mapping.graph import length
from ffd_ros.mapping.index import Index
from ffd_ros.mapping.occupancy.grid import Grid
from ffd_ros.mapping.occupancy.scans import Scans
from ffd_ros.mapping.occupancy.settings import GridSettings
from ffd_ros.mapping.recognition import Belief, Sighting, fused, lens_remark, recognise
from ffd_ros.mapping.reconstruction import Reconstruction
from ffd_ros.matching.growth import grow
from ffd_ros.registration.features import Features
from ffd_ros.registration.pose import register

#: So many of the index's best keyframes are matched with a view.
CANDIDATES = 6
_FAR_BEHIND = 0.15
_BESIDE = 0.5  # radians of change in the view
_CACHED, _SAMPLED = 64, 500  # keyframes


@dataclasses.dataclass(frozen=True)
class Placement:
    """Where a camera is. The world is the optical frame of the map's first keyframe."""

    pose: np.ndarray | None  # 4x4, camera to world; None unless the place is known
    #: Of the pose among the keyframes nearby: translation, then rotation, along the world's axes.
    covariance: np.ndarray | None
    status: str  # what the pose rests on, or why there is none


class KeyframePose(NamedTuple):
    """When and where a keyframe was taken."""

    stamp: int  # nanoseconds
    pose: np.ndarray | None  # as in `Placement`; None unless it is joined to the main part


class Map:
    """A map file, opened for reading. Threads may share it; they then take turns."""

    def __init__(self, path: str | Path) -> None:
        self._open(MapFile(path, writable=False))

    def _open(self, file: MapFile) -> None:
        self.file, self.index, self.lock = file, Index(), threading.RLock()
        self.graph, self.stamps = file.contents.graph, file.contents.stamps
        #: The keyframe that names the main part. Only that part gives poses.
        self.origin = file.contents.summary.origin
        self.index.extend(file.contents.descriptors)
        file.contents.descriptors.clear()  # the index has its own copy
        self.scans = Scans(file.contents.scans)
        file.contents.scans.clear()  # so that those which are replaced can go
        self.features = functools.lru_cache(_CACHED)(file.keyframe)
        compile_kernels("ffd_ros.mapping", "ffd_ros.registration", grow.__module__)

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        """The number of keyframes."""
        return len(self.stamps)

    def close(self) -> None:
        """Let go of the file."""
        with self.lock:
            self.file.close()

    def locate(
        self,
        image: np.ndarray,
        camera: Camera,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> Placement:
        """Place one image of any calibrated camera. The arguments are as for `Tracker.track`."""
        check_image(image)
        if not (isinstance(camera, Camera) and camera.calibrated):
            raise ValueError("placing an image needs its camera's calibration, as a Camera")
        if (camera.height, camera.width) != image.shape[:2]:
            sizes = f"{camera.width}x{camera.height}, the image {image.shape[1]}x{image.shape[0]}"
            raise ValueError(f"camera is {sizes}")
        if mask is not None:
            check_mask(mask, image.shape[:2])
        return self.place(Features.of(to_grey(image, value_range, mask), camera, mask))

    def place(self, view: Features) -> Placement:
        """`locate`, for an image's features."""
        with self.lock:
            group, why, count = recognise(self.graph, view, self.search(view, self.scores(view)))
            if group and not self.is_main(group[0].keyframe):
                group, why = [], "the view is in a part of the map that is not joined to the rest"
            if not group:
                return Placement(None, None, why)
            return self.placement(fused(group), f"{count} features fit the map{lens_remark(group)}")

    def keyframes(self) -> list[KeyframePose]:
        """Every keyframe, in the order in which they were added."""
        with self.lock:
            poses = self.world @ self.graph.poses
            return [
                KeyframePose(stamp, poses[number] if self.is_main(number) else None)
                for number, stamp in enumerate(self.stamps)
            ]

    def trajectory(self) -> dict[int, np.ndarray]:
        """The main part's poses by their stamps. Of keyframes with one stamp, the last counts."""
        return {stamp: pose for stamp, pose in self.keyframes() if pose is not None}

    def grid(self, **settings: float) -> Grid:
        """The main part's occupancy grid, by the settings of `GridSettings`.

        Raises ValueError if no keyframe has depths. Later calls only draw what has changed.
        """
        with self.lock:
            is_main = self.graph.parts == self.origin
            return self.scans.grid(self.graph.poses, is_main, GridSettings(**settings))

    def landmarks(self) -> np.ndarray:
        """n x 3 places, each once however many keyframes have seen it."""
        with self.lock:
            return self.reconstruct().points

    def export_ply(self, path: str | Path) -> None:
        """Write the landmarks, with their grey values."""
        with self.lock:
            export.write_ply(self.reconstruct(), path)

    def export_colmap(self, folder: str | Path) -> None:
        """Write a COLMAP model as sparse/0/, with the keyframes' pictures in images/."""
        with self.lock:
            export.write_colmap(self.reconstruct(), folder)

    def reconstruct(self) -> Reconstruction:
        """Join the main part's features into landmarks, in the frame of `Placement`."""
        poses = self.world @ self.graph.poses[self.main]
        return Reconstruction.of(self.file, self.main, poses, self.main_edges)

    @property
    def main(self) -> np.ndarray:
        """The numbers of the main part's keyframes."""
        return np.flatnonzero(self.graph.parts == self.origin)

    @property
    def main_edges(self) -> np.ndarray:
        """The graph's edges within the main part."""
        edges = self.graph.edges
        return edges[self.graph.parts[edges["first"]] == self.origin]

    @property
    def world(self) -> np.ndarray:
        """From the graph's frame, which has z up, to the origin's optical frame."""
        return np.linalg.inv(self.graph.poses[self.origin]) if len(self) else np.eye(4)

    def sample(self, count: int) -> np.ndarray:
        """At most so many of the main part's landmarks, in the graph's frame, to draw."""
        numbers = self.main[:: len(self.main) // _SAMPLED + 1]
        places = [self.features(int(n)).landmarks(self.graph.poses[n]) for n in numbers]
        each = count // max(len(numbers), 1)
        return np.concatenate([np.zeros((0, 3)), *(p[np.isfinite(p[:, 0])][:each] for p in places)])

    def is_main(self, keyframe: int) -> bool:
        """Whether a keyframe is in the main part."""
        return bool(self.graph.parts[keyframe] == self.origin)

    def placement(self, belief: Belief, status: str) -> Placement:
        """For a belief in the main part."""
        world = self.world
        return Placement(world @ belief.pose, rotate_covariance(belief.covariance, world), status)

    def scores(self, view: Features) -> np.ndarray:
        """How alike each keyframe is."""
        return self.index.scores(view.table["descriptor"])

    def search(self, view: Features, scores: np.ndarray) -> list[Sighting]:
        """Sightings by the keyframes that are most alike, and by the one nearest to the first.

        Those that are most alike may all be close views of one thing, which may have been moved.
        The nearest tells more, and stands in for all that are beside it.
        """
        graph, candidates = self.graph, iter(best_of(scores, CANDIDATES))
        first = next((each for number in candidates for each in self.sight(view, [number])), None)
        if not first:
            return []
        lengths = length(np.linalg.inv(first.pose) @ graph.poses)
        lengths[graph.parts != graph.parts[first.keyframe]] = np.inf
        nearest, depth = int(lengths.argmin()), first.features.depth
        others = [nearest] if nearest != first.keyframe else []
        for number in candidates:
            is_beside = view_change(first.pose, graph.poses[number], depth) < _BESIDE
            if number != nearest and not (is_beside and np.isfinite(lengths[number])):
                others.append(number)
        return [first, *self.sight(view, others, first.pose)]

    def sight(
        self, view: Features, keyframes: Iterable[int], guess: np.ndarray | None = None
    ) -> list[Sighting]:
        """Those of the keyframes with which the view can be registered. Its pose may be guessed."""
        sightings: list[Sighting] = []
        for number in keyframes:
            own, back = self.features(number), np.linalg.inv(self.graph.poses[number])
            if found := register(view, own, None if guess is None else back @ guess):
                sightings.append(Sighting.of(self.graph, number, own, found))
                guess = sightings[0].pose if guess is None else guess
        return sightings


def best_of(scores: np.ndarray, count: int) -> list[int]:
    """The keyframes with the highest scores, best first, but none far behind the first."""
    least = _FAR_BEHIND * scores.max(initial=0)
    return [int(number) for number in np.argsort(-scores)[:count] if scores[number] > least]
