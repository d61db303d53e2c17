"""What a frame says of each point, in one form for every sensor."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype

from ffd_ros.cameras.camera import Camera

#: Both kinds of sensor err about evenly in inverse depth, and infinity is no special case in it.
#: A scale turns an error into pixels; over the noise in pixels, it is a square-root information.
OBSERVATION = np.dtype(
    [
        ("x", float),  # the bearing: the undistorted ray at z = 1
        ("y", float),
        ("inverse_depth", float),
        ("bearing_scale", float),  # pixels for a unit of x or y; 0 if nothing was observed
        ("depth_scale", float),  # pixels of disparity for a unit of inverse depth; 0 without depth
        ("depth_weight", float),  # up to 1, where the sensor is at its best
        ("by_mismatch", float),  # the disparity's derivative by `residuals.MISMATCH`
        ("vx", float),  # of the bearing, a second
        ("vy", float),
        ("row", float),  # from -1/2 at the top of the image to 1/2 at the bottom
    ]
)
OBSERVATIONS = from_dtype(OBSERVATION)[::1]


class CameraKind(enum.Enum):
    """Every camera gives bearings. This says where its depths come from."""

    PAIR = "a right image"
    DEPTH = "a depth image"
    MONO = "nowhere: the window triangulates them"


class View(NamedTuple):
    """A frame's images, in which further points can be observed."""

    camera: Camera
    grey: np.ndarray
    partner: np.ndarray | None
    #: From the two images and n x 2 pixels to their observations.
    observe: Callable[[np.ndarray, np.ndarray | None, np.ndarray], np.ndarray]

    def copy(self) -> View:
        """With images of its own; those of a frame are the caller's or the tracker's."""
        partner = None if self.partner is None else self.partner.copy()
        return self._replace(grey=self.grey.copy(), partner=partner)


class Expectation(NamedTuple):
    """What the prediction tells a sensor."""

    velocity: np.ndarray  # the camera's, along its own axes
    inverse_depths: np.ndarray  # of the tracks; NaN where unknown


class Matches(NamedTuple):
    """Left points in a right image."""

    observations: np.ndarray
    pixels: np.ndarray  # n x 2, in the right image as it came; NaN where none was found
    row_errors: np.ndarray  # pixels by which they are off the left points' rows, or NaN
    ambiguous: int = 0  # how many were refused because several places fit them equally
    swapped: bool = False

    @property
    def support(self) -> float:
        """How many lie on their rows. One that is a quarter of a pixel off counts half."""
        return float(np.nansum(1 / (1 + (4 * self.row_errors) ** 2)))


class Measurement(NamedTuple):
    """What a sensor made of a frame's tracks."""

    tracks: np.ndarray  # with whatever fields the sensor adds
    observations: np.ndarray  # of OBSERVATION, one for each track
    view: View
    #: Why few tracks have a depth, in case that is so, if the sensor knows.
    shortage: str = ""
    matches: Matches | None = None

    @classmethod
    def of(cls, tracks: np.ndarray, seen: np.ndarray, view: View, *rest: Any) -> Measurement:
        """With the tracks' velocities and rows written into their observations."""
        seen["vx"], seen["vy"] = tracks["vx"], tracks["vy"]
        seen["row"] = tracks["v"] / len(view.grey) - 0.5
        return cls(tracks, seen, view, *rest)


def angle_per_ray(rays: np.ndarray) -> np.ndarray:
    """Errors are weighed as angles: that suits a fisheye, and a pinhole's rim is its worst part."""
    return 1 / (1 + rays[:, 0] ** 2 + rays[:, 1] ** 2)


def observed(camera: Camera, rays: np.ndarray, rho: np.ndarray, depth_scale: Any) -> np.ndarray:
    """Observations of points at rest in the image. An inverse depth of NaN is unknown."""
    observations, known = np.zeros(len(rays), OBSERVATION), np.isfinite(rho)
    observations["x"], observations["y"] = rays.T
    observations["bearing_scale"] = camera.fx * angle_per_ray(rays)
    observations["depth_weight"] = known
    np.copyto(observations["inverse_depth"], rho, where=known)
    np.copyto(observations["depth_scale"], depth_scale, where=known)
    return observations


def columns(records: np.ndarray, *names: str) -> np.ndarray:
    """Fields of a structured array side by side, as float64."""
    table = np.empty((len(records), len(names)))
    for index, name in enumerate(names):
        table[:, index] = records[name]
    return table


def quantile(values: np.ndarray, share: float) -> float:
    """The value that this share of them is under; np.quantile takes twenty times as long."""
    at = int(share * (len(values) - 1))
    return float(np.partition(values, at)[at])
