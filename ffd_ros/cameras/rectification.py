"""Views of a raw stereo pair in which a point lies in the same row on both sides.

Rows are angles about the baseline, and columns angles along it. Unlike a pinhole's picture, that
holds a fisheye's whole view at an even resolution.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera

_WIDEST = math.radians(80)


def project(camera: Camera, rays: np.ndarray) -> np.ndarray:
    """The n x 2 pixels of n x 2 rays at z = 1: the inverse of `Camera.rays`."""
    x, y = rays.T
    d = (*camera.distortion, *[0.0] * 8)[:8]
    r2 = x * x + y * y
    if camera.model == "equidistant":
        radius = np.sqrt(r2) + 1e-12
        angle = np.arctan(radius)
        gain = angle * np.polyval([*d[3::-1], 1], angle * angle) / radius
        x, y = x * gain, y * gain
    elif any(d):
        k1, k2, p1, p2, k3, k4, k5, k6 = d
        gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        if k4 or k5 or k6:
            gain /= 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
        x, y = (
            x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
            y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        )
    return np.column_stack([camera.fx * x + camera.skew * y + camera.cx, camera.fy * y + camera.cy])


def angles(rays: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """For n x 2 rays, the angles along and about the x axis of the frame that `rotation` gives."""
    x, y, z = rotation[:, :2] @ rays.T + rotation[:, 2:]
    return np.column_stack([np.arctan2(x, np.hypot(y, z)), np.arctan2(y, z)])


def _rays_in_view(camera: Camera) -> np.ndarray:
    u, v = np.meshgrid(np.linspace(0, camera.width - 1, 49), np.linspace(0, camera.height - 1, 49))
    rays = camera.rays(u.ravel(), v.ravel())
    return rays[np.isfinite(rays[:, 0])]


class RectifiedLayout(NamedTuple):
    """The pixels that both views share."""

    focal: float  # pixels a radian
    origin: np.ndarray  # the two angles of pixel (0, 0)
    size: tuple[int, int]

    @classmethod
    def around(cls, camera: Camera, rotation: np.ndarray) -> RectifiedLayout:
        """The layout that holds all that this camera sees."""
        seen = angles(_rays_in_view(camera), rotation).clip(-_WIDEST, _WIDEST)
        if len(seen) < 2 or min(camera.width, camera.height) < 2:
            raise ValueError("the calibration leaves no picture to rectify")
        focal = min(camera.fx, 2 * max(camera.width, camera.height) / np.ptp(seen, axis=0).max())
        width, height = (int(side) + 1 for side in focal * np.ptp(seen, axis=0))
        return cls(focal, seen.min(axis=0), (width, height))


class RectifiedView:
    """One camera of the pair. `rotation` takes its coordinates to ones with x on the baseline."""

    def __init__(self, camera: Camera, rotation: np.ndarray, layout: RectifiedLayout) -> None:
        self.camera = camera
        self.size = layout.size
        self.rays_in_view = _rays_in_view(camera)
        self._rotation = rotation
        self._layout = layout

    def pixels(self, places: np.ndarray) -> np.ndarray:
        """Where n x 2 places of the view are in the camera's image."""
        rays = self.rays(places)
        # Beyond the lens's view, its polynomial may fold back into the picture.
        reach = 1.2 * np.hypot(*self.rays_in_view.T).max(initial=0)
        rays *= np.minimum(1, reach / (np.hypot(*rays.T) + 1e-12))[:, None]
        return project(self.camera, rays)

    def places(self, rays: np.ndarray) -> np.ndarray:
        """Where n x 2 rays are in the view."""
        return self._layout.focal * (angles(rays, self._rotation) - self._layout.origin)

    def along(self, places: np.ndarray) -> np.ndarray:
        """Return the angles along the baseline of n x 2 places in the view."""
        return places[:, 0] / self._layout.focal + self._layout.origin[0]

    def columns(self, along: np.ndarray) -> np.ndarray:
        """The inverse of `along`."""
        return self._layout.focal * (along - self._layout.origin[0])

    def rays(self, places: np.ndarray) -> np.ndarray:
        """The inverse of `places`."""
        along, about = (places / self._layout.focal + self._layout.origin).T
        directions = [np.sin(along), np.cos(along) * np.sin(about), np.cos(along) * np.cos(about)]
        x, y, z = self._rotation.T @ directions
        return np.column_stack([x, y]) / np.maximum(z, 1e-3)[:, None]
