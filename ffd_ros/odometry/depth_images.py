"""The depth of points by a depth image that is registered to their own."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Picture
from ffd_ros.cameras.rectification import project
from ffd_ros.odometry.observations import observations

# 5x5 pixels, in which the one at index i is opposite the one at 24 - i.
_ROWS, _COLUMNS = np.mgrid[-2:3, -2:3].reshape(2, -1)
_LEAST_PAIRS = 8  # counted both ways; the middle is its own partner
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
    places = np.nan_to_num(places, nan=-9).clip(-9, (width + 9, height + 9))
    centres = np.rint(places).astype(np.intp)
    columns, rows = centres[:, :1] + _COLUMNS, centres[:, 1:] + _ROWS
    values = depth[rows.clip(0, height - 1), columns.clip(0, width - 1)].astype(np.float32)
    known = (values > 0) & (values < np.inf) & (columns >= 0) & (columns < width)
    known &= (rows >= 0) & (rows < height)
    near = (1.0 if depth.dtype.kind == "f" else 1000.0) / np.where(known, values, np.inf)
    paired = known & known[:, ::-1]
    used, count = near * paired, paired.sum(axis=1)
    middle = used.sum(axis=1) / np.maximum(count, 1)
    spread = near.max(axis=1) - np.where(known, near, np.inf).min(axis=1)
    for axis, offsets in enumerate((_COLUMNS, _ROWS)):
        slope = (used * offsets).sum(axis=1) / np.maximum((paired * offsets**2).sum(axis=1), 1)
        middle += slope * (places[:, axis] - centres[:, axis])
    smooth = (count >= _LEAST_PAIRS) & (spread <= _SLANT * middle + _ROUGHNESS)
    return np.where(smooth & (middle > 0), middle, np.nan)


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
