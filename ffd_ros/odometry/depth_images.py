"""The depth of points by a depth image that is registered to their own."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
from numba import types

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Picture
from ffd_ros.cameras.rectification import project
from ffd_ros.kernels.jit import kernel
from ffd_ros.odometry.observations import observations

_MATRIX = types.float64[:, ::1]
_REACH, _SIDE = 2, 5  # of the patch about a place
_ROWS, _COLUMNS = np.indices((_SIDE, _SIDE)).reshape(2, -1) - _REACH
_LEAST_PAIRS = 8  # of opposite pixels, counted both ways; the middle is its own partner
# Nearness may vary in the patch by a share of itself, for slant, and by an amount, for noise.
_SLANT, _ROUGHNESS = 0.08, 0.02
# Depth cameras err by about 3 mm at 1 m, and by the square of the distance: as this pair would.
_FOCAL_TIMES_BASELINE = 50.0


def check_depth(depth: np.ndarray) -> np.ndarray:
    """A depth image as height x width; raises unless it is in one of the forms of REP 118."""
    if not isinstance(depth, np.ndarray):
        raise TypeError(f"depth must be a NumPy array, not {type(depth).__name__}")
    depth = depth[..., 0] if depth.ndim == 3 and depth.shape[2] == 1 else depth
    if depth.ndim != 2 or not depth.size or not (depth.dtype.kind == "f" or depth.dtype == "u2"):
        raise ValueError(
            "a depth image must be one channel of uint16 millimetres or of float metres, "
            f"not {depth.dtype} of shape {depth.shape}"
        )
    return depth


def nearness_at(depth: np.ndarray, places: np.ndarray) -> np.ndarray:
    """1 / depth at n x 2 places; NaN at holes and near the edges of things.

    On a plane, nearness is linear in the pixel, so opposite pixels average to the middle one's.
    A hole on one side, like the shadow beside an edge, leaves no such pairs.
    """
    height, width = depth.shape
    places = np.fmin(np.fmax(places, -9), (width + 9, height + 9))
    centres = np.rint(places).astype(np.intp)
    offsets = (_ROWS * width + _COLUMNS) + (centres[:, 1] * width + centres[:, 0])[:, None]
    patches = depth.ravel().take(offsets, mode="clip").astype(np.float64)
    nearness, unit = np.empty(len(places)), 1.0 if depth.dtype.kind == "f" else 1000.0
    _fit_planes(patches, np.ascontiguousarray(places, float), width, height, unit, nearness)
    return nearness


@kernel(_MATRIX, _MATRIX, types.int64, types.int64, types.float64, types.float64[::1])
def _fit_planes(
    patches: np.ndarray, places: np.ndarray, width: int, height: int, unit: float, out: np.ndarray
) -> None:
    """`patches` are the depths about the places, row by row, in which `unit` is a metre."""
    for index in range(len(places)):
        patch, u, v = patches[index], np.rint(places[index, 0]), np.rint(places[index, 1])
        least, most = np.inf, 0.0
        for at in range(_SIDE * _SIDE):
            column, row = u + at % _SIDE - _REACH, v + at // _SIDE - _REACH
            known = 0 < patch[at] < np.inf and 0 <= column < width and 0 <= row < height
            patch[at] = unit / patch[at] if known else 0.0
            least, most = min(least, patch[at] if known else least), max(most, patch[at])
        pairs = total = across = down = xx = xy = yy = 0.0
        for at in range(_SIDE * _SIDE):
            if patch[at] and patch[_SIDE * _SIDE - 1 - at]:
                x, y = at % _SIDE - _REACH, at // _SIDE - _REACH
                pairs, total = pairs + 1, total + patch[at]
                across, down = across + x * patch[at], down + y * patch[at]
                xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        rise = (yy * across - xy * down) * (places[index, 0] - u)
        rise += (xx * down - xy * across) * (places[index, 1] - v)
        near = total / pairs + rise / (xx * yy - xy * xy)
        smooth = pairs >= _LEAST_PAIRS and most - least <= _SLANT * near + _ROUGHNESS
        out[index] = near if smooth and near > 0 else np.nan


@dataclass(frozen=True)
class RegisteredDepth:
    """An image's camera, and that of its depth image if the two do not show the same view."""

    camera: Camera
    depth_camera: Camera | None = None

    def check(self, depth: np.ndarray) -> None:
        """Raise ValueError unless the image's pixels can be found in this depth image."""
        (height, width), own = depth.shape, self.depth_camera or self.camera
        if self.depth_camera and (own.width, own.height) != (width, height):
            raise ValueError(
                f"the depth image is {width}x{height}, but its camera {own.width}x{own.height}"
            )
        if abs(width * own.height - height * own.width) > max(own.width, own.height):
            raise ValueError(
                f"the depth image is {width}x{height} and the image {own.width}x{own.height}: "
                "register the depth to the image, or give the depth's own calibration"
            )

    def observations(
        self, depth: np.ndarray | None, pixels: np.ndarray, rays: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """Of points that have moved by `shifts`, in rays, when the depth image is taken."""
        nearness, camera = np.full(len(pixels), np.nan), self.camera
        if depth is not None and self.depth_camera:
            nearness = nearness_at(depth, project(self.depth_camera, rays + shifts))
        elif depth is not None:
            if shifts.any():
                pixels = project(camera, rays + shifts)
            scale = np.divide(depth.shape[::-1], (camera.width, camera.height))
            nearness = nearness_at(depth, (pixels + 0.5) * scale - 0.5)
        return observations(camera, rays, nearness, _FOCAL_TIMES_BASELINE)

    def observe(self, _: np.ndarray, depth: np.ndarray | None, pixels: np.ndarray) -> np.ndarray:
        """`Sight.observe`."""
        rays = self.camera.rays(*pixels.T)
        return self.observations(depth, pixels, rays, np.zeros(2))


def registered_depth(main: Picture, depth: Picture | None, rectification: str) -> RegisteredDepth:
    """How a frame's depth belongs to its main picture; ValueError says why it does not."""
    try:
        camera, own = main.camera(rectification), None
    except ValueError as error:
        raise ValueError(f"odometry needs the camera's calibration: {error}") from None
    if depth is None:
        return RegisteredDepth(camera)
    frames = main.frame_id.lstrip("/"), depth.frame_id.lstrip("/")
    if all(frames) and frames[0] != frames[1]:
        raise ValueError(
            f"the depth image is in the frame {frames[1]}, and the image in {frames[0]}: use depth "
            "that is registered to the image, such as RealSense's aligned_depth_to_color"
        )
    if depth.calibration != main.calibration:
        with contextlib.suppress(ValueError):  # without one that fits, the views must be the same
            own = depth.camera(rectification)
    sensor = RegisteredDepth(camera, None if own and _same_view(own, camera) else own)
    sensor.check(check_depth(depth.pixels))
    return sensor


def _same_view(depth: Camera, image: Camera) -> bool:
    """Drivers give registered depth the image's K, but often not its distortion."""
    a, b = (np.array([c.fx, c.fy, c.cx + 0.5, c.cy + 0.5]) / c.width for c in (depth, image))
    alike = abs(depth.width * image.height - depth.height * image.width) <= image.width
    return alike and np.abs(a - b).max() * depth.width <= 1
