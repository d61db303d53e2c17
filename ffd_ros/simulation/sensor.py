"""A camera in the courtyard, with any lens."""

from __future__ import annotations

import functools

import cv2
import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.simulation.courtyard import build_courtyard
from ffd_ros.simulation.renderer import Renderer

_WIDEST_RAY = 3.0  # 72 degrees from the axis; a fisheye is black beyond


@functools.cache
def _renderer(fenced: bool) -> Renderer:
    return Renderer(build_courtyard(fenced=fenced))


class Sensor:
    """A lens with distortion sees a wider pinhole's picture, resampled along its own rays."""

    def __init__(self, camera: Camera, fenced: bool = False) -> None:
        self._fenced = fenced
        self._pinhole, self._map = camera, None
        if camera.model == "equidistant" or any(camera.distortion):
            v, u = np.indices((camera.height, camera.width)).reshape(2, -1)
            rays = np.nan_to_num(camera.rays(u, v), nan=2 * _WIDEST_RAY)
            cx, cy = np.ceil(camera.fx * np.abs(rays).max(axis=0).clip(max=_WIDEST_RAY)) + 2
            self._pinhole = Camera(int(2 * cx), int(2 * cy), camera.fx, camera.fx, cx, cy)
            places = camera.fx * rays + (cx, cy)
            self._map = places.reshape(camera.height, camera.width, 2).astype(np.float32)

    def see(self, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a camera-to-world pose: the BGR image, and depths in metres, infinite for sky."""
        image, nearness = _renderer(self._fenced).render(pose, self._pinhole)
        if self._map is not None:
            columns, rows = cv2.split(self._map)
            image = cv2.remap(image, columns, rows, cv2.INTER_CUBIC)
            nearness = cv2.remap(nearness, columns, rows, cv2.INTER_NEAREST)
        with np.errstate(divide="ignore"):
            return image, 1 / nearness
