"""A map's landmarks, each once, with the features that see it."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ffd_ros.cameras.rectification import project
from ffd_ros.mapping.file import MapFile
from ffd_ros.registration.features import Features
from ffd_ros.registration.pose import register

_MOST_PIXELS = 4.0  # by which a landmark may miss a feature of its track
_OBSERVATION = np.dtype(
    [("image", int), ("landmark", int), ("pixel", float, 2), ("error", float), ("grey", float)]
)


@dataclasses.dataclass(frozen=True)
class Reconstruction:
    """Matches along the graph's edges form the tracks."""

    file: MapFile
    keyframes: np.ndarray  # their numbers in the file
    poses: np.ndarray
    points: np.ndarray
    observations: np.ndarray  # in the order of their images, which index `keyframes`

    @classmethod
    def of(
        cls, file: MapFile, keyframes: np.ndarray, poses: np.ndarray, edges: np.ndarray
    ) -> Reconstruction:
        """From some keyframes in ascending order, their poses, and the edges among them."""
        views, greys = [], []
        for number in keyframes:  # without their images, which would not all fit into memory
            view = file.keyframe(int(number))
            views.append(Features(view.camera, view.table))
            greys.append(_greys(view))
        starts = np.cumsum([0, *map(len, views)])
        joined = keyframes.searchsorted([edges["first"], edges["second"]]).T
        count, tracks = _tracks(views, joined, starts)
        points = _mean_points(views, poses, np.split(tracks, starts[1:-1]), count)
        seen = np.zeros(starts[-1], _OBSERVATION)
        seen["landmark"] = tracks
        for image, view in enumerate(views):
            own = seen[starts[image] : starts[image + 1]]
            own["image"], own["pixel"] = image, view.pixels
            own["error"] = _reprojection_errors(view, poses[image], points[own["landmark"]])
            own["grey"] = greys[image]
        seen = seen[seen["error"] < _MOST_PIXELS]
        _, once_an_image = np.unique(seen["image"] * count + seen["landmark"], return_index=True)
        seen = seen[once_an_image]
        kept, seen["landmark"] = np.unique(seen["landmark"], return_inverse=True)
        return cls(file, keyframes, poses, points[kept], seen)

    def means(self, field: str) -> np.ndarray:
        """Average a field of the observations for each landmark."""
        landmarks = self.observations["landmark"]
        return np.bincount(landmarks, self.observations[field]) / np.bincount(landmarks)


def _tracks(
    views: list[Features], joined: np.ndarray, starts: np.ndarray
) -> tuple[int, np.ndarray]:
    """Return the number of tracks and that of each feature, given n x 2 indices of views."""
    pairs = [np.zeros((0, 2), int)]
    for first, second in joined:
        # The later one has the depths, if one camera has triangulated them.
        if found := register(views[first], views[second]):
            pairs.append(found.pairs + starts[[first, second]])
    ends, size = np.concatenate(pairs).T, int(starts[-1])
    matches = sparse.coo_matrix((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    return csgraph.connected_components(matches, directed=False)


def _mean_points(
    views: list[Features], poses: np.ndarray, tracks: list[np.ndarray], count: int
) -> np.ndarray:
    """A landmark is the mean of its features' own, weighted by their precision; else NaN."""
    sums, totals = np.zeros((count, 3)), np.zeros(count)
    for view, pose, own in zip(views, poses, tracks, strict=False):
        places = view.landmarks(pose)
        weights = view.points[:, 2] ** 4 / view.deviations[:, 2] ** 2
        known = np.isfinite(places[:, 0])
        np.add.at(sums, own[known], weights[known, None] * places[known])
        np.add.at(totals, own[known], weights[known])
    return sums / np.where(totals, totals, np.nan)[:, None]


def _reprojection_errors(view: Features, pose: np.ndarray, points: np.ndarray) -> np.ndarray:
    x, y, z = ((points - pose[:3, 3]) @ pose[:3, :3]).T
    rays = np.column_stack([x, y]) / np.where(z > 0, z, np.nan)[:, None]
    return np.linalg.norm(project(view.camera, rays) - view.pixels, axis=1)


def _greys(view: Features) -> np.ndarray | int:
    if (grey := view.grey()) is None:
        return 128
    u, v = np.rint(view.pixels).astype(int).clip(0, np.array(grey.shape[::-1]) - 1).T
    return grey[v, u]
