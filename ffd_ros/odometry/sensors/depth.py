"""The depth of points by a depth image that is registered to their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ffd_ros.cameras.calibration import IDENTITY
from ffd_ros.cameras.camera import Camera, check_camera
from ffd_ros.cameras.frames import Picture
from ffd_ros.cameras.rectification import project
from ffd_ros.cameras.registration import DepthView, depth_view
from ffd_ros.cameras.rig import Rotation
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.transforms import same_place
from ffd_ros.images.depth_sampling import inverse_depths_at
from ffd_ros.odometry.sensors.observations import (
    CameraKind,
    Expectation,
    Measurement,
    View,
    columns,
    observed,
)

# Depth cameras err by about 3 mm at 1 m, and by the square of the distance: as this pair would.
_FOCAL_TIMES_BASELINE = 50.0

Image = np.ndarray | None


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


@dataclass(frozen=True)
class DepthSensor:
    """An image's camera, and that of its depth image if the two do not show the same view."""

    kind: ClassVar[CameraKind] = CameraKind.DEPTH
    camera: Camera
    depth_camera: Camera | None = None
    #: Seconds by which this frame's depth was taken after its image.
    delay: float = 0.0
    #: From the image's axes to those of the `depth_camera`.
    turn: Rotation = IDENTITY

    def __post_init__(self) -> None:
        check_camera(self.camera)
        if self.depth_camera is not None:
            check_camera(self.depth_camera, "depth_camera")
        if not self.camera.calibrated:
            raise ValueError("odometry needs the camera's calibration")

    @property
    def calibration(self) -> object:
        """Landmarks stay valid while this is the same."""
        return self.camera

    def check(self, depth: np.ndarray) -> None:
        """Raise ValueError unless the image's pixels can be found in this depth image."""
        (height, width), own = check_depth(depth).shape, self.depth_camera or self.camera
        if self.depth_camera and (own.width, own.height) != (width, height):
            raise ValueError(
                f"the depth image is {width}x{height}, but its camera {own.width}x{own.height}"
            )
        if abs(width * own.height - height * own.width) > max(own.width, own.height):
            raise ValueError(
                f"the depth image is {width}x{height} and the image {own.width}x{own.height}: "
                "register the depth to the image, or give the depth's own calibration"
            )

    def observe(
        self, tracks: np.ndarray, grey: np.ndarray, depth: Image, expected: Expectation, *_: object
    ) -> Measurement:
        """Each depth is read where its track was at the depth's time, and taken back from there."""
        rays, pixels = columns(tracks, "x", "y"), columns(tracks, "u", "v")
        if self.delay:
            then = rays + self.delay * columns(tracks, "vx", "vy")
            seen, velocity = self._read(depth, project(self.camera, then), then), expected.velocity
            closing = seen["inverse_depth"] * velocity[2] + rays @ (-velocity[4], velocity[3])
            seen["inverse_depth"] *= 1 - (self.delay * closing).clip(-0.1, 0.1)
            seen["x"], seen["y"] = rays.T
        else:
            seen = self._read(depth, pixels, rays)
        shortage = "no depth image" if depth is None else ""
        return Measurement.of(tracks, seen, View(self.camera, grey, depth, self.observer), shortage)

    def observer(self, _: np.ndarray, depth: Image, pixels: np.ndarray) -> np.ndarray:
        """`View.observe`, for any thread."""
        return self._read(depth, pixels, self.camera.rays(*pixels.T))

    def _read(self, depth: Image, pixels: np.ndarray, rays: np.ndarray) -> np.ndarray:
        if depth is None:
            return observed(self.camera, rays, np.full(len(rays), np.nan), 0.0)
        if self.depth_camera:
            places, farther = DepthView(self.depth_camera, self.turn).places(rays)
            rho, slopes = np.multiply(inverse_depths_at(check_depth(depth), places), farther)
        else:
            scale = np.divide(depth.shape[1::-1], (self.camera.width, self.camera.height))
            rho, slopes = inverse_depths_at(check_depth(depth), (pixels + 0.5) * scale - 0.5)
        seen = observed(self.camera, rays, rho, _FOCAL_TIMES_BASELINE)
        np.copyto(seen["by_mismatch"], _FOCAL_TIMES_BASELINE * slopes, where=rho > 0)
        return seen


def registered_depth(main: Picture, depth: Picture | None, rectification: str) -> DepthSensor:
    """How a frame's depth belongs to its main picture; ValueError says why it does not."""
    try:
        camera = main.camera(rectification)
    except ValueError as error:
        raise ValueError(f"odometry needs the camera's calibration: {error}") from None
    if depth is None:
        return DepthSensor(camera)
    frames = main.frame_id.lstrip("/"), depth.frame_id.lstrip("/")
    if all(frames) and not same_place(*frames):
        raise ValueError(
            f"the depth image is in the frame {frames[1]}, and the image in {frames[0]}: use depth "
            "that is registered to the image, such as RealSense's aligned_depth_to_color"
        )
    view, delay = depth_view(main, depth, rectification), depth.delay / NANOSECONDS
    own, turn = (view.camera, view.turn) if view else (None, IDENTITY)
    sensor = DepthSensor(camera, own, delay, turn)
    sensor.check(depth.pixels)
    return sensor
