"""A wheeled base under a camera: its poses as frames carry them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

#: Seconds, and the base's pose as the wheels have summed it up: metres and radians on the floor.
WHEEL_DTYPE = np.dtype([("stamp", float), ("x", float), ("y", float), ("heading", float)])
#: How every sentence begins that tells why odometry goes without its wheels.
NOT_USED = "the wheels are not used, as "


@dataclass(frozen=True)
class WheelReadings:
    """What a robot's wheels add to a frame."""

    #: All samples that came since the last frame's, as WHEEL_DTYPE.
    samples: np.ndarray
    #: 4x4: the (left) camera's optical frame in the frame whose poses those are.
    mounting: np.ndarray | None
    #: Why the wheels cannot be used, if there is no mounting.
    problem: str = ""


def heading_of(x: float, y: float, z: float, w: float) -> float:
    """The heading of a quaternion of any length; NaN if it is all zeros."""
    if not (x or y or z or w):
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
