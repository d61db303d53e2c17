"""Handing features and matches to COLMAP, and mapping with fixed intrinsics."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pycolmap

from ffd_ros.detection.keypoints import positions

#: COLMAP puts the first pixel's centre here.
CENTRE = 0.5

pycolmap.logging.minloglevel = 3

Matches = Mapping[tuple[str, str], np.ndarray]


def write_database(
    work: Path, camera: pycolmap.Camera, features: Mapping[str, np.ndarray], matches: Matches
) -> None:
    """work/database.db, with the matches verified. Images go by name, and share the camera."""
    pycolmap.set_random_seed(0)
    camera.has_prior_focal_length = True
    with pycolmap.Database.open(work / "database.db") as database:
        camera_id, ids = database.write_camera(camera), {}
        for name, keypoints in features.items():
            ids[name] = database.write_image(pycolmap.Image(name=name, camera_id=camera_id))
            database.write_keypoints(ids[name], positions(keypoints) + np.float32(CENTRE))
        for (a, b), pairs in matches.items():
            database.write_matches(ids[a], ids[b], pairs.astype(np.uint32))
    (work / "pairs.txt").write_text("".join(f"{a} {b}\n" for a, b in matches))
    pycolmap.verify_matches(work / "database.db", work / "pairs.txt")


def fixed_intrinsics() -> pycolmap.IncrementalPipelineOptions:
    """The mapper's options."""
    return pycolmap.IncrementalPipelineOptions(
        ba_refine_focal_length=False,
        ba_refine_extra_params=False,
        extract_colors=False,
        random_seed=0,
    )


def largest_model(
    work: Path, options: pycolmap.IncrementalPipelineOptions
) -> pycolmap.Reconstruction | None:
    """Of those that the incremental mapper builds from the database."""
    models = pycolmap.incremental_mapping(work / "database.db", work, work, options)
    return max(models.values(), key=lambda model: model.num_reg_images(), default=None)


SUMMARY = "Registered", "Points", "Track length", "Error, px"


def summary(model: pycolmap.Reconstruction | None, count: int) -> list[str]:
    """The cells under SUMMARY, for a model of `count` images."""
    if model is None:
        return [f"0 of {count}", "0", "", ""]
    return [
        f"{model.num_reg_images()} of {count}",
        str(model.num_points3D()),
        f"{model.compute_mean_track_length():.2f}",
        f"{model.compute_mean_reprojection_error():.3f}",
    ]
