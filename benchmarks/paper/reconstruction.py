"""Sparse reconstruction of the camera sequences by COLMAP, from each detector's keypoints."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pycolmap

from benchmarks.paper import colmap
from benchmarks.paper.detectors import PAPER, ROBUST, Detect, all_detectors
from benchmarks.paper.scenes import Scene
from benchmarks.report import DATA, Report
from ffd_ros import describe, match
from ffd_ros.cameras.frames import Frame
from ffd_ros.recordings import open_source

_STRONGEST = 2000
_FRAMES = 25  # of each sequence, evenly spaced
_WINDOW = 5  # each is matched with so many later ones


def reconstruction(report: Report, scenes: Sequence[Scene]) -> None:
    """Known, fixed intrinsics; the same descriptor and matcher for all."""
    folders = sorted(DATA.glob("sequences/*/"))
    if not folders:
        report.say(f"Reconstruction was not run: no sequences in {DATA}.")
        return
    detectors, rows = all_detectors(), []
    for folder in folders:
        frames = list(open_source(str(folder), stereo=False).frames(print))
        frames = frames[:: max(len(frames) // _FRAMES, 1)][:_FRAMES]
        for name in (PAPER, ROBUST, "SIFT"):
            rows.append([folder.name, name, *_reconstruct(frames, detectors[name])])
    report.table("Reconstruction", ("Sequence", "Detector", *colmap.SUMMARY), rows)


def _reconstruct(frames: list[Frame], detect: Detect) -> list[str]:
    lens = frames[0].main.calibration
    centre = lens.k[2] + colmap.CENTRE, lens.k[5] + colmap.CENTRE
    values = [lens.k[0], lens.k[4], *centre, *(lens.d + (0,) * 8)[:8]]
    camera = pycolmap.Camera(
        model="FULL_OPENCV", width=lens.width, height=lens.height, params=values
    )
    images = {frame.name: frame.main.pixels for frame in frames}
    features = {n: describe(i, detect(i)[:_STRONGEST], "rootsift") for n, i in images.items()}
    matches = {
        (a, b): match(features[a], features[b])
        for (i, a), (j, b) in itertools.combinations(enumerate(images), 2)
        if j - i <= _WINDOW
    }
    options = colmap.fixed_intrinsics()
    # The defaults refuse to start from a camera that moves forwards.
    options.mapper.init_min_tri_angle, options.mapper.init_max_forward_motion = 2, 1
    with tempfile.TemporaryDirectory() as work:
        colmap.write_database(Path(work), camera, features, matches)
        return colmap.summary(colmap.largest_model(Path(work), options), len(frames))
