"""Sparse reconstruction of the camera sequences by COLMAP, from each detector's keypoints."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.paper.detectors import PAPER, ROBUST, Detect, all_detectors
from benchmarks.paper.scenes import Scene
from benchmarks.report import DATA, Report
from ffd_ros import describe
from ffd_ros.cameras.frames import Frame
from ffd_ros.features.matching import match
from ffd_ros.recordings import open_source
from ffd_ros.recordings.keypoint_files import colmap_features

try:
    import pycolmap
except ImportError:
    pycolmap = None

_STRONGEST = 2000
_FRAMES = 25  # of each sequence, evenly spaced
_WINDOW = 5  # each is matched with so many later ones


def reconstruction(report: Report, scenes: Sequence[Scene]) -> None:
    """Known, fixed intrinsics; the same descriptor and matcher for all."""
    folders = sorted(DATA.glob("sequences/*/"))
    if pycolmap is None or not folders:
        report.say(f"Reconstruction was not run: it needs pycolmap, and sequences in {DATA}.")
        return
    pycolmap.logging.minloglevel = 3
    detectors, rows = all_detectors(), []
    for folder in folders:
        frames = list(open_source(str(folder), stereo=False).frames(print))
        frames = frames[:: max(len(frames) // _FRAMES, 1)][:_FRAMES]
        for name in (PAPER, ROBUST, "SIFT"):
            with tempfile.TemporaryDirectory() as work:
                _write_database(Path(work), frames, detectors[name])
                rows.append([folder.name, name, *_reconstruct(Path(work), folder, len(frames))])
    header = "Sequence", "Detector", "Registered", "Points", "Track length", "Error, px"
    report.table("Reconstruction", header, rows)


def _write_database(work: Path, frames: list[Frame], detect: Detect) -> None:
    lens = frames[0].main.calibration
    # COLMAP puts the first pixel's centre at 0.5.
    values = [lens.k[0], lens.k[4], lens.k[2] + 0.5, lens.k[5] + 0.5, *(lens.d + (0,) * 8)[:8]]
    camera = pycolmap.Camera(
        model="FULL_OPENCV", width=lens.width, height=lens.height, params=values
    )
    camera.has_prior_focal_length = True
    images = [frame.main.pixels for frame in frames]
    features = [describe(image, detect(image)[:_STRONGEST], "rootsift") for image in images]
    pairs = [(a, b) for a, b in itertools.combinations(range(len(frames)), 2) if b - a <= _WINDOW]
    with pycolmap.Database.open(work / "database.db") as database:
        camera_id = database.write_camera(camera)
        ids = [
            database.write_image(pycolmap.Image(name=f.name, camera_id=camera_id)) for f in frames
        ]
        for image_id, keypoints in zip(ids, features, strict=True):
            database.write_keypoints(image_id, colmap_features(keypoints)[0])
        for a, b in pairs:
            database.write_matches(
                ids[a], ids[b], match(features[a], features[b]).astype(np.uint32)
            )
    (work / "pairs.txt").write_text(
        "".join(f"{frames[a].name} {frames[b].name}\n" for a, b in pairs)
    )


def _reconstruct(work: Path, folder: Path, count: int) -> list[str]:
    pycolmap.set_random_seed(0)
    pycolmap.verify_matches(work / "database.db", work / "pairs.txt")
    options = pycolmap.IncrementalPipelineOptions(
        ba_refine_focal_length=False, ba_refine_extra_params=False, random_seed=0
    )
    # The defaults refuse to start from a camera that moves forwards.
    options.mapper.init_min_tri_angle, options.mapper.init_max_forward_motion = 2, 1
    models = pycolmap.incremental_mapping(work / "database.db", folder / "images", work, options)
    if not models:
        return [f"0 of {count}", "0", "", ""]
    model = max(models.values(), key=lambda model: model.num_reg_images())
    return [
        f"{model.num_reg_images()} of {count}",
        str(model.num_points3D()),
        f"{model.compute_mean_track_length():.2f}",
        f"{model.compute_mean_reprojection_error():.3f}",
    ]
