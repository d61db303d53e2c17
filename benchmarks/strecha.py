"""Strecha's Fountain and Herzjesu: photographs with surveyed cameras."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ffd_ros.images.files import read_image
from ffd_ros.images.intensity import to_grey


class Photo(NamedTuple):
    """A grey picture and its true camera."""

    name: str
    image: np.ndarray
    k: np.ndarray
    rotation: np.ndarray  # from the camera to the world
    centre: np.ndarray  # metres

    @property
    def pinhole(self) -> dict[str, object]:
        """The camera as PoseLib and COLMAP take it."""
        height, width = self.image.shape
        values = self.k[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
        return {"model": "PINHOLE", "width": width, "height": height, "params": values}


def load_sites(folder: Path) -> dict[str, list[Photo]]:
    """Each subfolder's NNNN.png with its NNNN.txt: seven rows of K, rotation and centre."""

    def load(path: Path) -> Photo:
        rows = np.loadtxt(path.with_suffix(".txt"))
        return Photo(path.name, to_grey(read_image(path)), rows[:3], rows[3:6], rows[6])

    return {site.name: list(map(load, sorted(site.glob("*.png")))) for site in _folders(folder)}


def _folders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.is_dir())


def degrees(rotation: np.ndarray) -> float:
    """The angle of a rotation matrix. The files' six digits are too few for an arc cosine."""
    sine = np.linalg.norm(rotation - rotation.T) / np.sqrt(8)
    return float(np.degrees(np.arctan2(sine, (np.trace(rotation) - 1) / 2)))
