"""The sequences, held in memory, and running trackers over them."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.report import DATA
from ffd_ros import Camera, Tracker
from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.intensity import to_grey
from ffd_ros.recordings import SCENE, open_source
from ffd_ros.recordings.drift import matched_poses

#: A frame's ids and n x 2 pixels.
Tracks = tuple[np.ndarray, np.ndarray]
#: Takes an image and its time.
Step = Callable[[np.ndarray, float], Tracks]

_SCENE_FRAMES = 120


@dataclass(frozen=True)
class Sequence:
    """The main camera of a recording."""

    name: str
    camera: Camera
    images: list[np.ndarray]
    seconds: list[float]
    poses: np.ndarray  # true, camera to world
    rights: list[np.ndarray]  # of a rectified pair, if it is one


def sequences() -> Iterator[Sequence]:
    """Every sequence and data set in the data, and the start of the built-in scene."""
    paths = sorted([*DATA.glob("sequences/*/"), *DATA.glob("datasets/*/")], key=lambda p: p.name)
    for name, where in ({path.name: str(path) for path in paths} | {SCENE: SCENE}).items():
        source = open_source(where)
        frames = list(
            itertools.islice(source.frames(print), _SCENE_FRAMES if name == SCENE else None)
        )
        _, poses = matched_poses(
            {frame.stamp: np.eye(4) for frame in frames}, source.ground_truth()
        )
        if len(poses) != len(frames):
            raise SystemExit(f"{where}: the ground truth does not cover all frames")
        camera = frames[0].main.camera()
        paired = source.partner_kind is Partner.RIGHT and not any(camera.distortion)
        yield Sequence(
            name,
            camera,
            [to_grey(frame.main.pixels) for frame in frames],
            [(frame.stamp - frames[0].stamp) / NANOSECONDS for frame in frames],
            poses,
            [to_grey(frame.partner.pixels) for frame in frames] if paired else [],
        )


def as_step(tracker: Tracker, camera: Camera | None) -> Step:
    """Our tracker in the baseline's form."""

    def step(image: np.ndarray, stamp: float) -> Tracks:
        tracks = tracker.track(image, stamp, camera)
        return tracks["id"], tracks.view(np.float32).reshape(-1, 8)[:, 2:4]  # u and v, uncopied

    return step


def run(sequence: Sequence, *steps: Step) -> tuple[list[list[Tracks]], np.ndarray]:
    """Each tracker's tracks, and its milliseconds for each frame but the first.

    They take each frame in turn, so that they are timed under the same conditions, and none finds
    its data still in the processor's nearest caches.
    """
    tracks, times = [[] for _ in steps], [[] for _ in steps]
    for frame in zip(sequence.images, sequence.seconds, strict=True):
        for step, found, taken in zip(steps, tracks, times, strict=True):
            began = time.perf_counter()
            found.append(step(*frame))
            taken.append(1000 * (time.perf_counter() - began))
    return tracks, np.array(times)[:, 1:]
