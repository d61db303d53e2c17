"""A database from which COLMAP's mapper can start: cameras, keypoints and verified matches.

These are the tables of COLMAP 3.8. Later versions add theirs when they open the file.
"""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.files import replacing
from ffd_ros.mapping.photographs import Collection
from ffd_ros.matching.pair import LEAST_MATCHES

_TABLES = """
CREATE TABLE cameras (camera_id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, model INTEGER NOT NULL,
    width INTEGER NOT NULL, height INTEGER NOT NULL, params BLOB,
    prior_focal_length INTEGER NOT NULL);
CREATE TABLE images (image_id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, name TEXT NOT NULL UNIQUE,
    camera_id INTEGER NOT NULL, prior_qw REAL, prior_qx REAL, prior_qy REAL, prior_qz REAL,
    prior_tx REAL, prior_ty REAL, prior_tz REAL);
CREATE TABLE keypoints (image_id INTEGER PRIMARY KEY NOT NULL, rows INTEGER NOT NULL,
    cols INTEGER NOT NULL, data BLOB);
CREATE TABLE matches (pair_id INTEGER PRIMARY KEY NOT NULL, rows INTEGER NOT NULL,
    cols INTEGER NOT NULL, data BLOB);
CREATE TABLE two_view_geometries (pair_id INTEGER PRIMARY KEY NOT NULL, rows INTEGER NOT NULL,
    cols INTEGER NOT NULL, data BLOB, config INTEGER NOT NULL, F BLOB, E BLOB, H BLOB, qvec BLOB,
    tvec BLOB);
"""
_MODELS = {"PINHOLE": 1, "SIMPLE_RADIAL": 2, "OPENCV": 4, "OPENCV_FISHEYE": 5, "FULL_OPENCV": 6}
_MOST_IMAGES = 2**31 - 1  # by which a pair's number is made
_UNCALIBRATED = 3  # the kind of a pair that has only a fundamental matrix
_GUESSED_FOCAL = 1.2  # times the longer side, as COLMAP guesses it
_INLIER_SHARE = 0.004  # of the image's longer side; COLMAP's own 4 px at 1000


class Lens(NamedTuple):
    """A row of COLMAP's cameras. Images with equal ones share it."""

    model: str
    width: int
    height: int
    parameters: tuple[float, ...]
    is_known: bool  # whether the focal length is more than a guess

    @classmethod
    def calibrated(cls, camera: Camera) -> Lens:
        """The same camera as COLMAP describes it."""
        model, parameters = colmap_lens(camera)
        return cls(model, camera.width, camera.height, parameters, True)

    @classmethod
    def uncalibrated(cls, width: int, height: int, focal: float | None) -> Lens:
        """A start for COLMAP, which refines the focal length and one coefficient of distortion."""
        parameters = focal or _GUESSED_FOCAL * max(width, height), width / 2, height / 2, 0.0
        return cls("SIMPLE_RADIAL", width, height, parameters, focal is not None)


def colmap_lens(camera: Camera) -> tuple[str, tuple[float, ...]]:
    """COLMAP's model and parameters. Its first pixel is centred at 0.5, and it knows no skew."""
    d = (*camera.distortion, *[0.0] * 8)[:8]
    name, count = ("FULL_OPENCV", 8) if any(d[4:]) else ("OPENCV", 4) if any(d) else ("PINHOLE", 0)
    name, count = ("OPENCV_FISHEYE", 4) if camera.model == "equidistant" else (name, count)
    return name, (camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5, *d[:count])


def write_database(
    path: str | Path, collection: Collection, names: Sequence[str], lenses: Sequence[Lens]
) -> None:
    """Write a matched collection, with a name and a lens for each image, whole or not at all."""
    try:
        with (
            replacing(path) as temporary,
            contextlib.closing(sqlite3.connect(temporary)) as database,
        ):
            database.executescript(f"PRAGMA journal_mode = OFF; {_TABLES}")
            with database:
                _write_images(database, names, lenses)
                _write_matches(database, collection, lenses)
    except sqlite3.Error as error:
        raise ValueError(f"cannot write {path}: {error}") from None


def _write_images(
    database: sqlite3.Connection, names: Sequence[str], lenses: Sequence[Lens]
) -> None:
    cameras = {lens: number for number, lens in enumerate(dict.fromkeys(lenses), 1)}
    for lens, number in cameras.items():
        parameters = np.array(lens.parameters, "<f8").tobytes()
        row = number, _MODELS[lens.model], lens.width, lens.height, parameters, lens.is_known
        database.execute("INSERT INTO cameras VALUES (?, ?, ?, ?, ?, ?)", row)
    for number, (name, lens) in enumerate(zip(names, lenses, strict=True), 1):
        # COLMAP takes a name's bytes as they are, in whatever encoding.
        database.execute(
            "INSERT INTO images (image_id, name, camera_id) VALUES (?, CAST(? AS TEXT), ?)",
            (number, name.encode(errors="surrogateescape"), cameras[lens]),
        )


def _write_matches(
    database: sqlite3.Connection, collection: Collection, lenses: Sequence[Lens]
) -> None:
    # COLMAP's first pixel has its centre at 0.5.
    keypoints = [(collection.keypoints(n) + 0.5).astype("<f4") for n in range(len(collection))]
    for number, own in enumerate(keypoints, 1):
        database.execute("INSERT INTO keypoints VALUES (?, ?, ?, ?)", (number, *_cells(own)))
    for first, second in collection.overlapping:
        pair = (first + 1) * _MOST_IMAGES + second + 1
        matches = collection.tracks.shared(first, second).astype("<u4")
        database.execute("INSERT INTO matches VALUES (?, ?, ?, ?)", (pair, *_cells(matches)))
        if len(matches) < LEAST_MATCHES:
            continue
        ends = keypoints[first][matches[:, 0]], keypoints[second][matches[:, 1]]
        limit = _INLIER_SHARE * max(lenses[second].width, lenses[second].height)
        fundamental, fits = cv2.findFundamentalMat(*ends, cv2.USAC_DEFAULT, limit)
        if fundamental is None:
            continue
        others = np.eye(3), np.eye(3), np.eye(4)[0], np.zeros(3)  # E, H and the pose are not known
        blobs = [each.astype("<f8").tobytes() for each in (fundamental, *others)]
        database.execute(
            "INSERT INTO two_view_geometries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (pair, *_cells(matches[fits.ravel() != 0]), _UNCALIBRATED, *blobs),
        )


def _cells(table: np.ndarray) -> tuple[int, int, bytes]:
    return table.shape[0], table.shape[1], table.tobytes()
