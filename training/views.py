"""Pairs of views with known correspondence: the built-in scene, and free photographs in relief."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np
import skimage.data

from ffd_ros import Camera
from ffd_ros.cameras.poses import make_pose
from ffd_ros.images.intensity import to_grey
from ffd_ros.recordings import scene
from ffd_ros.simulation.sensor import Sensor

#: scikit-image ships these, each as CC0 or with no known copyright; its documentation credits them.
PHOTOS = ("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel")
PHOTOS += ("immunohistochemistry", "rocket")


class Views(NamedTuple):
    """Two grey pictures, and where each pixel of the first is in the second; NaN if hidden."""

    first: np.ndarray
    second: np.ndarray
    places: np.ndarray


def photo_views(name: str, rng: np.random.Generator) -> Views:
    """A photograph laid over bumps and steps, and seen from aside, turned, nearer or farther."""
    photo = to_grey(getattr(skimage.data, name)())
    height, width = photo.shape
    size = np.array([width, height])
    zoom, slant = np.exp(rng.normal(0, 0.35)), rng.uniform(0.55, 1)
    linear = _rotation(rng) @ np.diag([slant**-0.5, slant**0.5]) @ _rotation(rng) / zoom
    offsets = np.stack(np.indices(photo.shape)[::-1], axis=2) - size / 2
    offsets /= 1 + offsets @ rng.normal(0, 3e-4, (2, 1))
    relief = 3 * _clouds(photo.shape, 50, rng) + 7 * (_clouds(photo.shape, 110, rng) > 0.4)
    parallax = relief[..., None] * rng.uniform(0, 1.2) * _rotation(rng)[0]
    places = (offsets @ linear + size / 2 + parallax).astype(np.float32)
    fine = cv2.remap(
        photo, cv2.resize(places, None, fx=3, fy=3), None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT
    )
    view = cv2.resize(fine, (width, height), interpolation=cv2.INTER_AREA)
    places[((places < 8) | (places > size - 9)).any(axis=2)] = np.nan
    return Views(_expose(view, rng), _expose(photo, rng), places)


def courtyard_views(rng: np.random.Generator) -> Views:
    """Two cameras up to 45 degrees apart that look at one point of the built-in scene."""
    camera = Camera.from_calibration(scene.calibration(0))
    sensor, pose = Sensor(camera), scene.camera_pose(rng.uniform(0, scene.FRAMES))
    pose = pose @ make_pose(np.array([0, rng.uniform(0, 1.2), 0]), np.zeros(3))
    first, depths = sensor.see(pose)
    distance = min(float(np.median(depths)), 6)
    orbit = make_pose(rng.uniform(-1, 1, 3) * (0.1, 0.8, 0), np.array([0, 0, distance]))
    roll, back = rng.normal(0, 0.5), distance * rng.uniform(0.6, 1.2)
    motion = orbit @ make_pose(np.array([0, 0, roll]), np.array([0, 0, -back]))
    second, other_depths = sensor.see(pose @ motion)
    v, u = np.indices(depths.shape)
    centre = np.array([camera.cx, camera.cy])
    rays = np.dstack([(np.dstack([u, v]) - centre) / camera.fx, np.ones_like(u)])
    points = (rays * depths.clip(max=1e4)[..., None] - motion[:3, 3]) @ motion[:3, :3]
    places = (camera.fx * points[..., :2] / points[..., 2:] + centre).astype(np.float32)
    seen = cv2.remap(other_depths.astype(np.float32), places, None, cv2.INTER_NEAREST)
    places[~(np.abs(seen - points[..., 2]) < 0.03 * points[..., 2])] = np.nan
    return Views(_expose(to_grey(first), rng), _expose(to_grey(second), rng), places)


def _rotation(rng: np.random.Generator) -> np.ndarray:
    return make_pose(np.array([0, 0, rng.uniform(-np.pi, np.pi)]), np.zeros(3))[:2, :2]


def _clouds(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of about unit deviation, with bumps of this many pixels."""
    coarse = rng.normal(size=(shape[0] // size + 2, shape[1] // size + 2))
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def _expose(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uneven light, a tone curve, defocus and sensor noise."""
    light = (image / 255) ** np.exp(rng.normal(0, 0.2)) * rng.uniform(0.7, 1.1)
    light *= np.exp(0.1 * _clouds(image.shape, 80, rng))
    light = cv2.GaussianBlur(light, (0, 0), 0.2 + rng.exponential(0.35))
    noisy = 255 * light + rng.normal(0, rng.uniform(0.5, 3), image.shape)
    return np.rint(noisy).clip(0, 255).astype(np.uint8)
