"""What a frame says of each point, in one form for stereo pairs and depth cameras.

An observation is a row of five numbers: the ray's X and Y at z = 1, the NEARNESS, which is
1 / depth, and the pixels that a unit of ray and a unit of nearness are worth. Both sensors' noise
is about even in nearness, and a point at infinity needs no special case.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera

X, Y, NEARNESS, RAY_PIXELS, NEARNESS_PIXELS = range(5)


def observations(
    camera: Camera, rays: np.ndarray, nearness: np.ndarray, worth: np.ndarray | float
) -> np.ndarray:
    """The n x 5 observations. Where the nearness is NaN, it and its worth become 0."""
    seen, measured = np.empty((len(rays), 5)), np.isfinite(nearness)
    seen[:, :2], seen[:, RAY_PIXELS] = rays, camera.fx
    if camera.model == "equidistant":  # towards its rim, rays at z = 1 outrun the pixels
        seen[:, RAY_PIXELS] *= (1 + (rays * rays).sum(axis=1)) ** -0.75
    seen[:, NEARNESS] = np.where(measured, nearness, 0)
    seen[:, NEARNESS_PIXELS] = np.where(measured, worth, 0)
    return seen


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
