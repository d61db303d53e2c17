"""A simulated map of 10,000 keyframes. It is made by one process, and opened by another."""

from __future__ import annotations

import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.mapping.processes import write_then_use
from benchmarks.report import Report, Target, at_most, resident_megabytes
from ffd_ros import Camera, Mapper
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose, propagate_covariance, stepped
from ffd_ros.images.intensity import to_grey
from ffd_ros.mapping.file import MapFile
from ffd_ros.mapping.graph import EDGE_DTYPE, PoseGraph
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.recordings import open_source
from ffd_ros.recordings.scene import FRAMES, calibration, camera_pose
from ffd_ros.registration.features import Features
from ffd_ros.simulation.courtyard import build_courtyard
from ffd_ros.simulation.renderer import Renderer
from test.mapping.simulator import Site, at
from test.mapping.tours import mapped

KEYFRAMES, _QUERIES = 10_000, 50
_APART, _A_METRE = 1.0, 210  # metres between keyframes, and landmarks along that way
_RADIUS = KEYFRAMES * _APART / (2 * np.pi)
_STEP = np.diag(np.repeat([0.01, 1e-4], 3) ** 2)


def _pose(index: float) -> np.ndarray:
    angle = 2 * np.pi * index / KEYFRAMES
    return at(_RADIUS * np.cos(angle), _RADIUS * np.sin(angle), angle)


class _Wall:
    """Round a circle of 10 km. Each 16 bits of a descriptor are those of some real one, so that
    the index's keys are as unevenly used as in a real map.
    """

    def __init__(self) -> None:
        frames = zip(range(100), open_source("scene:mono").frames(print), strict=False)
        self.pictures = [frame.main for index, frame in frames if index % 5 == 0]
        views = [Features.of(to_grey(each.pixels), each.camera()) for each in self.pictures]
        self._keys = np.concatenate([view.table["descriptor"] for view in views]).view("<u2")

    def features(self, index: float) -> Features:
        points, keys = [], []
        for stretch in np.arange(int(index) - 4, int(index) + 5) % KEYFRAMES:
            random = np.random.default_rng(stretch)
            along, out, z = random.uniform((0, 3, -2), (1, 4, 2), (_A_METRE, 3)).T
            angle, radius = 2 * np.pi * (stretch + along) / KEYFRAMES, _RADIUS + out
            points.append(np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z]))
            keys.append(self._keys[random.integers(0, len(self._keys), (_A_METRE, 16)), range(16)])
        site = Site(np.concatenate(points), np.concatenate(keys).view(np.uint8))
        site.random = np.random.default_rng(round(1000 * index))
        seen = site.features(_pose(index))
        return Features(seen.camera, seen.table[:1000])


def _write(path: Path) -> None:
    """All but the last keyframes, with the drift of 10 km of odometry."""
    wall, file, graph = _Wall(), MapFile(path, writable=True), PoseGraph()
    image = cv2.imencode(".jpg", to_grey(wall.pictures[0].pixels), [cv2.IMWRITE_JPEG_QUALITY, 85])[
        1
    ]
    random, pose = np.random.default_rng(0), _pose(0)
    for index in range(KEYFRAMES - 10):
        motion = np.linalg.inv(_pose(index - 1)) @ _pose(index)
        motion = stepped(motion, random.normal(0, np.sqrt(_STEP.diagonal())))
        pose = pose @ motion if index else pose
        graph.add_keyframe(pose, np.zeros(3), 0)
        if index:
            graph.add_edge(np.array((index - 1, index, 0, motion, _STEP), EDGE_DTYPE), 0)
        new = Keyframe(index, wall.features(index), pose, _STEP, np.zeros(3), image.tobytes())
        file.save(graph, 0, [index], new)
    _add_courtyard(file, graph, path.with_name("courtyard"))
    file.close()


def _add_courtyard(file: MapFile, graph: PoseGraph, path: Path) -> None:
    """Keyframes with true images, in the middle of the circle, for whole queries."""
    with mapped(open_source("scene").frames(print), path).mapper as courtyard:
        for own, pose in enumerate(courtyard.graph.poses):
            view, number = courtyard.features(own), len(graph.poses)
            graph.add_keyframe(pose, np.zeros(3), 0)
            before = number - 1 if own else 0
            motion = np.linalg.inv(graph.poses[before]) @ pose
            graph.add_edge(np.array((before, number, 0, motion, _STEP), EDGE_DTYPE), 0)
            file.save(graph, 0, [number], Keyframe(own, view, pose, _STEP, np.zeros(3), view.image))


def _use(path: Path) -> dict[str, float]:
    wall, began = _Wall(), time.perf_counter()
    mapper = Mapper(path)
    figures = {"open": time.perf_counter() - began}
    camera, renderer = Camera.from_calibration(calibration(0.0)), Renderer(build_courtyard())
    times, placed = [], 0
    for index in np.linspace(0.5, FRAMES - 0.5, _QUERIES):
        true = camera_pose(index) @ make_pose((0, 0.1, 0), (0.3, 0, 0))
        image, began = renderer.render(true, camera)[0], time.process_time()
        pose = mapper.locate(image, camera).pose
        times.append(1000 * (time.process_time() - began))
        true = mapper.world @ BODY_FROM_OPTICAL @ np.linalg.inv(camera_pose(0)) @ true
        placed += pose is not None and np.linalg.norm((pose - true)[:3, 3]) < 0.1
    figures |= {"query": np.median(times), "slowest": max(times), "placed": placed}
    covariance, steps = np.zeros((6, 6)), []
    for index in range(KEYFRAMES - 12, KEYFRAMES + 1):
        new = Keyframe(index, wall.features(index), _pose(index), covariance, np.zeros(3))
        loops, began = mapper.loops, time.perf_counter()
        mapper.add(new)
        steps.append((time.perf_counter() - began, mapper.loops > loops))
        covariance = (
            propagate_covariance(covariance, (_pose(index + 1) - _pose(index))[:3, 3]) + _STEP
        )
    figures["loop"] = max((seconds for seconds, closed in steps if closed), default=np.inf)
    figures["keyframe"] = 1000 * np.median([seconds for seconds, closed in steps if not closed])
    figures["gap"] = np.linalg.norm((mapper.belief.pose - _pose(0))[:3, 3])
    return figures | {"memory": resident_megabytes(peak=True)}


def ten_thousand(report: Report) -> list[Target]:
    """The file is in the system's cache when it is opened."""
    found = write_then_use(_write, _use)
    report.say(
        f"{KEYFRAMES} keyframes take {found['size']:.0f} MB on disk. {found['placed']} of "
        f"{_QUERIES} images were placed, the slowest in {found['slowest']:.0f} ms. "
        "A keyframe without a loop takes "
        f"{found['keyframe']:.0f} ms. The loop leaves a gap of {1000 * found['gap']:.0f} mm."
    )
    return [
        at_most("ms a query, with its features", found["query"], 60),
        at_most("s to close the loop and save it", found["loop"], 1),
        at_most("s to open", found["open"], 5),
        at_most("MB of memory at most", found["memory"], 1000),
    ]
