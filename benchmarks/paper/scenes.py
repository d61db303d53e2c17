"""Images of one plane with the homographies between them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from ffd_ros.files import read_text
from ffd_ros.images.files import read_image
from ffd_ros.images.intensity import to_grey
from ffd_ros.recordings.folder import list_images


@dataclasses.dataclass(frozen=True)
class Scene:
    """A first image, and further ones with the homography from the first to each."""

    name: str
    images: list[np.ndarray]
    homographies: list[np.ndarray]

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> Scene:
        """The scene with every image changed."""
        return dataclasses.replace(self, images=[change(image) for image in self.images])


def load_scenes(folder: Path) -> list[Scene]:
    """One scene or a folder of them, laid out as Oxford (img1, H1to2p) or HPatches (1, H_1_2)."""
    folders = [folder, *sorted(path for path in folder.iterdir() if path.is_dir())]
    scenes = [_load(path) for path in folders if _homography_file(path, 2)]
    if not scenes:
        raise ValueError(f"{folder} holds no scene with H1to2p or H_1_2")
    return scenes


def _homography_file(folder: Path, number: int) -> Path | None:
    names = f"H1to{number}p", f"H_1_{number}"
    return next((folder / name for name in names if (folder / name).exists()), None)


def _load(folder: Path) -> Scene:
    files = {path.stem.removeprefix("img"): path for path in list_images(folder)}
    homographies = []
    while path := _homography_file(folder, len(homographies) + 2):
        try:
            homographies.append(np.array(read_text(path).split(), float).reshape(3, 3))
        except ValueError:
            raise ValueError(f"{path} must hold nine numbers") from None
    try:
        paths = [files[str(number)] for number in range(1, len(homographies) + 2)]
    except KeyError as error:
        raise ValueError(f"{folder} has no image {error}") from None
    return Scene(folder.name, [to_grey(read_image(path)) for path in paths], homographies)


def tilted_views(name: str, photo: np.ndarray, rng: np.random.Generator) -> Scene:
    """A photo as a poster, seen from 10 to 50 degrees aside, with roll, zoom and sensor noise."""
    height, width = photo.shape
    camera = np.array([[width, 0, width / 2], [0, width, height / 2], [0, 0, 1]])
    finer = np.array([[3, 0, 1], [0, 3, 1], [0, 0, 1]])  # rendered at three times the size
    images, homographies = [photo], []
    for tilt in np.radians([10, 20, 30, 40, 50]):
        axis, roll, distance = rng.uniform((0, -0.5, 0.7), (2 * np.pi, 0.5, 1.2))
        turn = cv2.Rodrigues(np.array([0, 0, roll]))[0]
        turn = turn @ cv2.Rodrigues(tilt * np.array([np.cos(axis), np.sin(axis), 0]))[0]
        homography = (
            camera @ np.column_stack([turn[:, :2], [0, 0, distance]]) @ np.linalg.inv(camera)
        )
        size, mode = (3 * width, 3 * height), cv2.BORDER_REFLECT
        view = cv2.warpPerspective(photo, finer @ homography, size, None, cv2.INTER_CUBIC, mode)
        images.append(cv2.resize(view, (width, height), interpolation=cv2.INTER_AREA))
        homographies.append(homography)
    return Scene(name, images, homographies).changed(lambda image: add_noise(image, 2 / 255, rng))


def add_noise(image: np.ndarray, deviation: float, rng: np.random.Generator) -> np.ndarray:
    """White Gaussian noise, on a scale where white is 1."""
    return np.clip(np.rint(image + rng.normal(0, 255 * deviation, image.shape)), 0, 255).astype(
        "u1"
    )
