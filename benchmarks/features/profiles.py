"""The matching profile beside the robust one, scene by scene; see docs/features.md."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.features import methods, quality
from benchmarks.paper.metrics import CORRECT_PIXELS, warp
from benchmarks.paper.scenes import Scene
from benchmarks.report import Report, at_least
from benchmarks.strecha import Photo
from benchmarks.tracking import sequences as recordings

#: Every how many frames of a recording are taken.
_STRIDES = {"euroc_mh05": 15, "euroc_v101_keyframes": 1} | dict.fromkeys(
    ("euroc_mh01", "kitti00", "kitti06_stereo", "kitti_0001", "tum_fr1_xyz"), 5
)
_MOST_STEPS, _MOST_DEGREES, _LEAST_METRES = 3, 30, 0.1
_EPIPOLAR_PIXELS = 2.0  # their true poses are less exact than Strecha's
#: The matching profile's constants were chosen on the other scenes.
_HELD_OUT = ("euroc_mh01", "euroc_v101_keyframes", "kitti06_stereo")
_LOW_THRESHOLD = 0.012


class Pairs(NamedTuple):
    """Images, their pairs, and what tells which matched positions of a pair are correct."""

    name: str
    images: list[np.ndarray]
    pairs: list[tuple[int, int]]
    correct: Callable[[int, int, np.ndarray, np.ndarray], np.ndarray]

    def count(self, first: list[np.ndarray], second: list[np.ndarray]) -> list[int]:
        """Each pair's correct matches, with features from one list for each of its sides."""
        return [
            self.correct(i, j, *quality.matched(first[i], second[j])).sum() for i, j in self.pairs
        ]


def _of_site(name: str, photos: list[Photo]) -> Pairs:
    def correct(i: int, j: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return quality.epipolar_errors(photos[i], photos[j], a, b) <= quality.EPIPOLAR_PIXELS

    return Pairs(name, [photo.image for photo in photos], quality.site_pairs(photos), correct)


def _of_plane(scene: Scene) -> Pairs:
    def correct(_: int, j: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.hypot(*(warp(a, scene.homographies[j - 1]) - b).T) <= CORRECT_PIXELS

    name = "Zoom" if scene.name in quality.ZOOM_SCENES else "Oxford without zoom"
    return Pairs(name, scene.images, [(0, j) for j in range(1, len(scene.images))], correct)


def _of_recording(recording: recordings.Sequence) -> Pairs:
    stride, camera = _STRIDES[recording.name], recording.camera
    images, poses = recording.images[::stride], recording.poses[::stride]
    photos = [
        Photo("", image, camera.matrix, pose[:3, :3], pose[:3, 3])
        for image, pose in zip(images, poses, strict=True)
    ]
    pairs = [
        (i, j)
        for i, j in itertools.combinations(range(len(photos)), 2)
        if j - i <= _MOST_STEPS
        and np.linalg.norm(photos[i].centre - photos[j].centre) >= _LEAST_METRES
        and poses[i, :3, 2] @ poses[j, :3, 2] >= np.cos(np.radians(_MOST_DEGREES))
    ]

    def undistorted(points: np.ndarray) -> np.ndarray:
        return camera.rays(*points.T) @ camera.matrix[:2, :2].T + camera.matrix[:2, 2]

    def correct(i: int, j: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        errors = quality.epipolar_errors(photos[i], photos[j], undistorted(a), undistorted(b))
        return errors <= _EPIPOLAR_PIXELS

    return Pairs(recording.name, images, pairs, correct)


def _all_pairs(sites: dict[str, list[Photo]], scenes: list[Scene]) -> Iterator[Pairs]:
    yield from itertools.starmap(_of_site, sites.items())
    yield from (_of_recording(each) for each in recordings.sequences() if each.name in _STRIDES)
    yield from map(_of_plane, scenes)


def show_profiles(sites: dict[str, list[Photo]], scenes: list[Scene]) -> None:
    """Each profile against itself, at two thresholds, and one's features against the other's."""
    extractors = [
        methods.ours("ffd", profile=profile, **settings)
        for settings in ({}, {"tau_lc": _LOW_THRESHOLD})
        for profile in ("robust", "matching")
    ]
    columns = {"robust": (0, 0), "matching": (1, 1), "robust, low threshold": (2, 2)}
    columns |= {"matching, low threshold": (3, 3), "matching against robust": (1, 0)}
    counts: dict[str, list[list[int]]] = {}
    for pairs in _all_pairs(sites, scenes):
        features = [list(map(extract, pairs.images)) for extract in extractors]
        row = counts.setdefault(pairs.name, [[] for _ in columns])
        for cell, (first, second) in zip(row, columns.values(), strict=True):
            cell += pairs.count(features[first], features[second])
    means = {name: np.mean(row, axis=1) for name, row in counts.items()}
    rows = [
        [name + " (held out)" * (name in _HELD_OUT), str(len(counts[name][0]))]
        + [f"{mean:.0f} ({mean / row[0] - 1:+.0%})" for mean in row]
        for name, row in means.items()
    ]
    report = Report("features-profiles")
    report.table("Correct matches a pair", ("Scene", "Pairs", *columns), rows)
    report.targets(
        at_least(f"{name}: matching over robust", row[1] / row[0], 1.2 if name in _HELD_OUT else 1)
        for name, row in means.items()
    )
