"""What a frame says of each point, in one form for stereo pairs and depth cameras.

An observation is a row of seven numbers:

- the ray's X and Y at z = 1, and the NEARNESS, which is 1 / depth. Both sensors' noise is about
  even in nearness, and a point at infinity needs no special case;
- the pixels that a unit of ray and a unit of nearness are worth, 0 if there is no depth;
- the SHEAR of the ray by each second of a rolling shutter's readout.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera

X, Y, NEARNESS, RAY_PIXELS, NEARNESS_PIXELS, SHEAR_X, SHEAR_Y = range(7)
WIDTH = 7


def angle_per_ray(rays: np.ndarray) -> np.ndarray:
    """Errors are weighed as angles: that suits a fisheye, and a pinhole's rim is its worst part."""
    return 1 / (1 + rays[:, 0] ** 2 + rays[:, 1] ** 2)


def observations(
    camera: Camera, rays: np.ndarray, nearness: np.ndarray, worth: np.ndarray | float
) -> np.ndarray:
    """Observations without shear. Where the nearness is NaN, it and its worth become 0."""
    seen, measured = np.zeros((len(rays), WIDTH)), np.isfinite(nearness)
    seen[:, :2], seen[:, RAY_PIXELS] = rays, camera.fx * angle_per_ray(rays)
    seen[:, NEARNESS] = np.where(measured, nearness, 0)
    seen[:, NEARNESS_PIXELS] = np.where(measured, worth, 0)
    return seen


def add_shear(seen: np.ndarray, tracks: np.ndarray, camera: Camera) -> None:
    """Fill in the shear, from the tracks' rows and velocities."""
    from_middle = tracks["v"] / camera.height - 0.5
    seen[:, SHEAR_X], seen[:, SHEAR_Y] = from_middle * tracks["vx"], from_middle * tracks["vy"]


def columns(records: np.ndarray, *names: str) -> np.ndarray:
    """Fields of a structured array side by side."""
    return np.column_stack([records[name] for name in names])


class Earlier:
    """Values that tracks had in an earlier frame."""

    def __init__(self, ids: np.ndarray, values: np.ndarray) -> None:
        order = np.argsort(ids)
        self._ids = np.append(ids[order], -1)
        self._values = np.concatenate([values[order], np.full((1, *values.shape[1:]), np.nan)])

    def of(self, ids: np.ndarray) -> np.ndarray:
        """The values of these tracks; NaN for those that were not there."""
        at = np.searchsorted(self._ids[:-1], ids)
        return self._values[np.where(self._ids[at] == ids, at, -1)]


class Sight(NamedTuple):
    """A frame's pictures, in which further points can be observed."""

    grey: np.ndarray
    partner: np.ndarray | None
    #: From the two pictures and n x 2 pixels to their observations.
    observe: Callable[[np.ndarray, np.ndarray | None, np.ndarray], np.ndarray]
