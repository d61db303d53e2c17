"""Images that must get no answer rather than a wrong one."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.mapping.placing import ROOM
from benchmarks.report import DATA, Report, Target, at_most
from ffd_ros import Camera, Map
from ffd_ros.cameras.frames import Frame
from ffd_ros.recordings import open_source
from ffd_ros.recordings.scene import FRAMES, calibration, camera_pose
from ffd_ros.simulation.courtyard import build_courtyard
from ffd_ros.simulation.renderer import Renderer
from test.mapping.tours import mapped, over_tiles

_OTHER_SITES = (
    "datasets/euroc_mh01",
    "datasets/euroc_mh05",
    "datasets/tum_fr1_xyz",
    "datasets/kitti_0001",
    "sequences/tum_fr1_rpy",
)


def _answers(place: Map, frames: Iterable[Frame]) -> list[np.ndarray | None]:
    return [place.locate(each.main.pixels, each.main.camera()).pose for each in frames]


def _row(name: str, wrong: Iterable[bool | None]) -> list[str]:
    """None stands for no answer."""
    wrong = list(wrong)
    return [name, *map(str, (len(wrong), wrong.count(None), wrong.count(False), wrong.count(True)))]


def _other_sites(folder: Path) -> list[list[str]]:
    with mapped(open_source(str(ROOM)).frames(print), folder / "room").mapper as place:
        clips = (list(open_source(str(DATA / name)).frames(print))[::3] for name in _OTHER_SITES)
        found = [pose for frames in clips for pose in _answers(place, frames)]
    return [
        _row("Five other sites, in the room's map", (None if p is None else True for p in found))
    ]


def _twins(folder: Path) -> list[list[str]]:
    """Another courtyard has the same walls, signs and crates, and some of them the same paint."""
    camera, rows = Camera.from_calibration(calibration(0.0)), []
    own, other = build_courtyard(), build_courtyard(seed=8)
    with mapped(open_source("scene").frames(print), folder / "courtyard").mapper as place:
        for name, every in (("none", 0), ("a quarter", 4), ("half", 2)):
            pairs = enumerate(zip(own, other, strict=True))
            twin = Renderer([a if every and n % every == 1 else b for n, (a, b) in pairs])
            images = (
                twin.render(camera_pose(index + 0.5), camera)[0] for index in range(0, FRAMES, 5)
            )
            wrong = (None if place.locate(image, camera).pose is None else True for image in images)
            rows.append(_row(f"A twin courtyard with {name} of its surfaces identical", wrong))
    return rows


def _tiles(folder: Path) -> list[list[str]]:
    rows = []
    for name, stains in (("Tiles without a stain", 0), ("Stained tiles", 8)):
        frames, _ = over_tiles([(x, 0) for x in np.cumsum(np.arange(60).clip(max=6))], stains)
        others, places = over_tiles(np.random.default_rng(0).uniform(-350, 350, (60, 2)), stains)
        with mapped(frames, folder / name).mapper as place:
            pairs = zip(_answers(place, others), places, strict=True)
            wrong = (
                None if p is None else bool(np.abs(p[:3, 3] - at).max() > 0.03) for p, at in pairs
            )
            rows.append(_row(name, wrong))
    return rows


def wrong_places(report: Report) -> list[Target]:
    """Single images, which have no odometry to help them."""
    with tempfile.TemporaryDirectory() as folder:
        parts = [_other_sites] * ROOM.is_dir() + [_tiles, _twins]
        rows = [row for part in parts for row in part(Path(folder))]
    report.table(
        "Places that look alike", ("Images of", "Count", "No answer", "Right", "Wrong"), rows
    )
    return [at_most(f"wrong: {row[0]}", int(row[-1]), 0) for row in rows]
