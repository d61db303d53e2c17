"""The grid of a simulated hall of 100 by 100 m, with rows of racks."""

from __future__ import annotations

import dataclasses
import time
from pathlib import Path

import numpy as np

from benchmarks.mapping.processes import write_then_use
from benchmarks.report import Report, Target, at_most, resident_megabytes
from ffd_ros import Mapper
from ffd_ros.cameras.poses import floor_pose, inverted, stepped
from ffd_ros.mapping.file import MapFile
from ffd_ros.mapping.graph import EDGE_DTYPE, PoseGraph
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.occupancy.floor import FloorFinder
from ffd_ros.mapping.occupancy.scan import scan_of
from ffd_ros.mapping.occupancy.scans import Scans
from ffd_ros.registration.features import FEATURE_DTYPE, Features
from test.mapping.hall import MOUNTING, box, depths_of
from test.mapping.simulator import CAMERA

_SIDE, _LANES, _APART = 100.0, 25, 0.4  # metres, but for the count of lanes
_STEP = np.diag(np.repeat([2e-3, 2e-4], 3) ** 2)
_RACKS = [box((x, x + 3), (y, y + 1), (0, 2.2)) for x in range(-4, 12, 4) for y in (-2.5, 1.5)]
_TIMED = 40  # keyframes


def _bases() -> list[np.ndarray]:
    """Up one lane and down the next."""
    along = np.arange(0, _SIDE, _APART)
    return [
        floor_pose(_SIDE - x if lane % 2 else x, lane * _SIDE / _LANES, np.pi * (lane % 2))
        for lane in range(_LANES)
        for x in along
    ]


def _keyframe(index: int, pose: np.ndarray) -> Keyframe:
    """The racks repeat every 4 m. Depths err as a depth camera's do, and features are random."""
    random = np.random.default_rng(index)
    depths = depths_of(_RACKS, floor_pose(index * _APART % 4, 0, 0) @ MOUNTING) / 1000
    depths += 0.003 * depths**2 * random.normal(size=depths.shape)
    table = np.zeros(1000, FEATURE_DTYPE)
    table["descriptor"] = random.integers(0, 256, (1000, 32))
    keyframe = Keyframe(index, Features(CAMERA, table), pose, _STEP, np.zeros(3))
    return dataclasses.replace(
        keyframe, depths=(1000 * depths).astype(np.uint16), mounting=MOUNTING
    )


def _write(path: Path) -> None:
    file, graph, scans, finder = MapFile(path, writable=True), PoseGraph(), Scans([]), FloorFinder()
    cameras, random = np.array(_bases()) @ MOUNTING, np.random.default_rng(0)
    pose = cameras[0]
    for index, camera in enumerate(cameras):
        motion = inverted(cameras[index - 1]) @ camera
        motion = stepped(motion, random.normal(0, np.sqrt(_STEP.diagonal())))
        pose = pose @ motion if index else pose
        graph.add_keyframe(pose, np.zeros(3), 0)
        if index:
            graph.add_edge(np.array((index - 1, index, 0, motion, _STEP), EDGE_DTYPE), 0)
        new = _keyframe(index, pose)
        file.save(graph, 0, [index], new, scans.add(index, scan_of(new, finder)))
    file.close()


def _use(path: Path) -> dict[str, float]:
    began = time.perf_counter()
    mapper = Mapper(path)
    figures = {"open": time.perf_counter() - began, "keyframes": len(mapper)}
    began = time.perf_counter()
    figures["cells"] = mapper.grid().cells.size
    figures["first"] = time.perf_counter() - began
    times, finder = [], FloorFinder()
    for index in range(_TIMED):
        new, began = _keyframe(index, mapper.graph.poses[index]), time.perf_counter()
        mapper.scans.add(index, scan_of(new, finder))
        mapper.grid()
        times.append(1000 * (time.perf_counter() - began))
    bases, last = _bases(), len(mapper) - 1
    motion, began = inverted(bases[0] @ MOUNTING) @ bases[-1] @ MOUNTING, time.perf_counter()
    mapper.graph.add_edge(np.array((0, last, 1, motion, _STEP), EDGE_DTYPE), 0)
    mapper.graph.optimise()
    mapper.grid()
    figures |= {"loop": time.perf_counter() - began, "keyframe": np.median(times)}
    return figures | {"slowest": max(times), "memory": resident_megabytes(peak=True)}


def grid_of_a_hall(report: Report) -> list[Target]:
    """A keyframe's time is from its depths to the whole grid, and a loop's includes the graph's."""
    found = write_then_use(_write, _use)
    report.say(
        f"The hall has {found['keyframes']} keyframes and {found['cells']} cells. "
        f"It opens in {found['open']:.1f} s, and has its grid {found['first']:.1f} s later. "
        f"The slowest keyframe takes {found['slowest']:.0f} ms."
    )
    return [
        at_most("ms for a keyframe to update the grid", found["keyframe"], 50),
        at_most("s for a loop to do so", found["loop"], 2),
        at_most("MB of memory at most, with the grid", found["memory"], 1500),
    ]
