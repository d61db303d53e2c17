"""Single images in a map of the same room, by our features and by two others."""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from benchmarks.report import DATA, Report, Target, at_least, at_most
from ffd_ros import Map, Tracker
from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.poses import difference, view_change
from ffd_ros.mapping.graph import EDGE_DTYPE, PoseGraph
from ffd_ros.mapping.map import CANDIDATES, best_of
from ffd_ros.mapping.recognition import Sighting, fused, recognise
from ffd_ros.odometry.estimation.keyframes import MeasuredFeatures
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.recordings import open_source
from ffd_ros.recordings.drift import matched_poses
from ffd_ros.registration.features import FEATURE_DTYPE, Features
from ffd_ros.registration.pose import register
from test.mapping.tours import mapped

ROOM = DATA / "datasets/euroc_v101_keyframes"
_RIGHT, _DEPTH = 0.25, 2.5  # metres: the largest error, and the room's for the change of view
_BINS = 0, 15, 30, 45, 360  # degrees
_SPLITS = {
    "even frames": (np.s_[::2], np.s_[1::2]),
    "odd frames": (np.s_[1::2], np.s_[::2]),
    "first half": (np.s_[:50], np.s_[50:]),
    "second half": (np.s_[50:], np.s_[:50]),
}
_TRUTH_NOISE = np.diag(np.repeat([0.01, 0.005], 3) ** 2)


def _opencv(method: cv2.Feature2D, size_to_scale: float) -> Callable[..., Features]:
    def features(grey: np.ndarray, camera: object) -> Features:
        keypoints, rows = method.detectAndCompute(grey, None)
        if rows.dtype != np.uint8:
            rows = np.sqrt(rows / rows.sum(axis=1, keepdims=True))
        dtype = [*FEATURE_DTYPE.descr[:-1], ("descriptor", rows.dtype, rows.shape[1])]
        table = np.zeros(len(rows), dtype)
        table["u"], table["v"] = np.transpose([each.pt for each in keypoints])
        table["scale"] = [size_to_scale * each.size for each in keypoints]
        table["descriptor"] = rows
        table["inverse_depth"] = table["inverse_depth_deviation"] = np.nan
        return Features.usable(camera, table)

    return features


#: The others' contrast thresholds are lowered like ours, so that they fill their 1000.
_METHODS = {
    "ffd": Features.of,
    "ORB": _opencv(cv2.ORB_create(1000, fastThreshold=7), 2.5 / 31),
    "RootSIFT": _opencv(cv2.SIFT_create(1000, contrastThreshold=0.01), 1.0),
}


def _alone(frame: Frame) -> Snapshot:
    front_end = FrontEnd(Tracker(threads=1))
    front_end.process(frame)
    return front_end.snapshot().copy()


def _likeness(views: list[Features], keyframes: list[Features]) -> np.ndarray:
    """For each view and keyframe, how many descriptors pass the ratio test. It stands in for the
    index, which takes only bits.
    """

    def vectors(features: Features) -> np.ndarray:
        rows = features.table["descriptor"]
        signs = rows.dtype == np.uint8
        return (np.unpackbits(rows, axis=1) - np.float32(0.5)) / 8 if signs else rows.copy()

    def count(a: np.ndarray, b: np.ndarray, power: int) -> int:
        distances = 1.001 - a @ b.T
        nearest = distances.argmin(axis=1)
        best, distances[range(len(a)), nearest] = distances[range(len(a)), nearest], np.inf
        return np.count_nonzero(best < 0.8**power * distances.min(axis=1))

    power = 1 if views[0].table["descriptor"].dtype == np.uint8 else 2
    known = list(map(vectors, keyframes))
    return np.array([[count(a, b, power) for b in known] for a in map(vectors, views)])


def _errors(
    views: list[Features], keyframes: list[Features], truth: tuple, likeness: np.ndarray
) -> np.ndarray:
    """In a map with the true poses."""
    graph, errors = PoseGraph(), []
    for number, pose in enumerate(truth[0]):
        graph.add_keyframe(pose, np.zeros(3), 0)
        if number:
            edge = 0, number, 0, np.linalg.inv(truth[0][0]) @ pose, _TRUTH_NOISE
            graph.add_edge(np.array(edge, EDGE_DTYPE), 0)
    for view, pose, scores in zip(views, truth[1], likeness, strict=True):
        tries = [
            (n, keyframes[n], register(view, keyframes[n])) for n in best_of(scores, CANDIDATES)
        ]
        sightings = [Sighting.of(graph, *each) for each in tries if each[2]]
        group = recognise(graph, view, sightings).group
        errors.append(np.linalg.norm(difference(fused(group).pose, pose)[:3]) if group else np.nan)
    return np.array(errors)


def _end_to_end(frames: Sequence[Frame], others: Sequence[Frame], truth: dict) -> np.ndarray:
    """As `ffd map` and `ffd localize` do it. The map is laid on the truth by its keyframes."""
    with tempfile.TemporaryDirectory() as folder:
        mapped(frames, path := Path(folder) / "room.ffdmap").mapper.close()
        with Map(path) as place:
            found = [place.locate(f.main.pixels, f.main.camera("raw")).pose for f in others]
            ours, true = matched_poses(place.trajectory(), truth)
    left, _, right = np.linalg.svd((true[:, :3, :3] @ ours[:, :3, :3].transpose(0, 2, 1)).sum(0))
    world = np.eye(4)
    world[:3, :3] = left @ right
    world[:3, 3] = (true - world @ ours)[:, :3, 3].mean(axis=0)
    true = _poses(others, truth)
    pairs = zip(found, true, strict=True)
    return np.array(
        [np.nan if a is None else np.linalg.norm((world @ a - b)[:3, 3]) for a, b in pairs]
    )


def _poses(frames: Sequence[Frame], truth: dict) -> np.ndarray:
    return matched_poses({frame.stamp: np.eye(4) for frame in frames}, truth)[1]


def in_a_room(report: Report) -> list[Target]:
    """Each half of the frames is the map in turn."""
    source = open_source(str(ROOM))
    truth = source.ground_truth()
    frames = [dataclasses.replace(frame, imu=None) for frame in source.frames(print)]
    frames = [frame for frame in frames if min(truth) <= frame.stamp <= max(truth)]
    poses, shots = _poses(frames, truth), [_alone(frame) for frame in frames]
    errors = {
        "ffd map, then ffd localize": [
            _end_to_end(frames[a], frames[b], truth) for a, b in _SPLITS.values()
        ]
    }
    for name, method in _METHODS.items():
        views = [method(shot.view.grey, shot.view.camera) for shot in shots]
        # Without its image no view is aligned, so that this compares the features alone.
        views = [dataclasses.replace(view, image=b"") for view in views]
        keyframes = [
            MeasuredFeatures.of(view, shot.view, shot.model).features
            for view, shot in zip(views, shots, strict=True)
        ]
        likeness = _likeness(views, keyframes)
        errors[name] = [
            _errors(views[b], keyframes[a], (poses[a], poses[b]), likeness[b, a])
            for a, b in _SPLITS.values()
        ]
    changes = [
        min(view_change(p, q, _DEPTH) for q in poses[a])
        for a, b in _SPLITS.values()
        for p in poses[b]
    ]
    bins, rows, placed = np.digitize(np.degrees(changes), _BINS) - 1, [], {}
    for name, splits in errors.items():
        own = np.concatenate(splits)
        placed[name] = 100 * np.mean(own < _RIGHT)
        shares = [
            each < _RIGHT for each in (*splits, *(own[bins == b] for b in range(len(_BINS) - 1)))
        ]
        cells = [f"{100 * each.mean():.0f}%" for each in shares]
        rows.append([name, *cells, str(np.sum(own >= _RIGHT)), f"{1000 * np.nanmedian(own):.0f}"])
    spans = [f"from {low} deg ({np.sum(bins == b)})" for b, low in enumerate(_BINS[:-1])]
    header = "Features", *_SPLITS, *spans, "Further off", "Median, mm"
    report.table("Placed within 0.25 m, by what was mapped and by the change of view", header, rows)
    ours = np.concatenate(errors["ffd map, then ffd localize"])
    return [
        at_least("% placed", placed["ffd map, then ffd localize"], 94),
        at_least("% placed, less ORB's", placed["ffd"] - placed["ORB"], 1),
        at_least("% placed, less RootSIFT's", placed["ffd"] - placed["RootSIFT"], 0),
        at_most("images placed wrongly", np.sum(ours >= _RIGHT), 0),
    ]
