"""How a depth image lies on the image that it is registered to."""

from __future__ import annotations

import contextlib
import dataclasses
from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.calibration import IDENTITY
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Picture, is_rectified_otherwise
from ffd_ros.cameras.rectification import project
from ffd_ros.cameras.rig import Rotation, rectifying_rotation


@dataclass(frozen=True)
class DepthView:
    """The camera of a depth image that does not show its image's view, from the same place."""

    camera: Camera
    #: From the image's axes to the depth's, if rectifying has turned one of them.
    turn: Rotation = IDENTITY

    def places(self, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The depth's pixels for the image's n x 2 rays, and its depths over the image's."""
        if self.turn == IDENTITY:
            return project(self.camera, rays), 1.0
        turn = np.reshape(self.turn, (3, 3))
        x, y, z = turn[:, :2] @ rays.T + turn[:, 2:]
        z = np.maximum(z, 1e-3)
        return project(self.camera, np.column_stack([x / z, y / z])), z


def depth_view(main: Picture, depth: Picture, rectification: str) -> DepthView | None:
    """Return the depth image's own view, or None if it shows the same as the main image.

    Raises ValueError if the main image's calibration does not fit it.
    """
    camera = main.camera(rectification)
    if rectification == "auto" and is_rectified_otherwise(main, depth):
        with contextlib.suppress(ValueError):  # if that cannot be so, the name is wrong
            return _other_reading(main, camera, depth)
    if depth.calibration != main.calibration:
        with contextlib.suppress(ValueError):  # without one that fits, the views must be the same
            # A name that says nothing leaves the depth as its image is.
            own = dataclasses.replace(depth, rectified=main.rectified).camera(rectification)
            return None if _same_view(own, camera) else DepthView(own)
    return None


def _other_reading(main: Picture, camera: Camera, depth: Picture) -> DepthView | None:
    """Return the depth's view if one of the two images is raw and the other is rectified.

    A depth image without a calibration that fits takes that of the main image.
    """
    try:
        own = depth.camera()
        lens = depth.calibration
    except ValueError:
        own = dataclasses.replace(main, rectified=depth.rectified).camera()
        lens = main.calibration
        scale = depth.size[0] / own.width
        if abs(own.height * scale - depth.size[1]) > max(scale, 1):
            return None  # and its shape is refused
        own = _resized(own, *depth.size)
    assert main.calibration and lens
    turn = rectifying_rotation(main.calibration if depth.rectified else lens)
    view = DepthView(own, tuple(turn.ravel().tolist()))
    if view.turn != IDENTITY and not depth.rectified:
        raise ValueError("only a stereo pair has an R, and its depths are never raw")
    straight = not any(own.distortion + camera.distortion) and own.model == camera.model
    return None if straight and view.turn == IDENTITY and _same_view(own, camera) else view


def _resized(camera: Camera, width: int, height: int) -> Camera:
    x, y = width / camera.width, height / camera.height
    return dataclasses.replace(
        camera,
        width=width,
        height=height,
        fx=camera.fx * x,
        fy=camera.fy * y,
        cx=(camera.cx + 0.5) * x - 0.5,
        cy=(camera.cy + 0.5) * y - 0.5,
        skew=camera.skew * x,
    )


def _same_view(depth: Camera, image: Camera) -> bool:
    """Drivers give registered depth the image's K, but often not its distortion."""
    a, b = (np.array([c.fx, c.fy, c.cx + 0.5, c.cy + 0.5]) / c.width for c in (depth, image))
    alike = abs(depth.width * image.height - depth.height * image.width) <= image.width
    return alike and np.abs(a - b).max() * depth.width <= 1
