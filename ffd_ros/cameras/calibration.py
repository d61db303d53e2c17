"""A camera's calibration as ROS holds it: the content of a CameraInfo or of its YAML file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

IDENTITY: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Calibration:
    """CameraInfo's fields, unchecked; `Camera.from_calibration` makes sense of them."""

    width: int
    height: int
    k: tuple[float, ...] = (0.0,) * 9
    distortion_model: str = "plumb_bob"
    d: tuple[float, ...] = ()
    r: tuple[float, ...] = IDENTITY
    p: tuple[float, ...] = (0.0,) * 12
    binning: tuple[int, int] = (0, 0)
    roi: tuple[int, int, int, int] = (0, 0, 0, 0)  # x and y offset, width, height

    @classmethod
    def from_message(cls, info: Any) -> Calibration:
        """Read a CameraInfo of ROS 2, or one of ROS 1 with its upper-case matrices."""
        names = "kdrp" if hasattr(info, "k") else "KDRP"
        k, d, r, p = (tuple(getattr(info, name).tolist()) for name in names)
        return cls(
            width=info.width,
            height=info.height,
            k=k,
            distortion_model=info.distortion_model,
            d=d,
            r=r,
            p=p,
            binning=(info.binning_x, info.binning_y),
            roi=(info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height),
        )


@dataclass(frozen=True)
class Entry:
    """One camera of a calibration file."""

    calibration: Calibration  # 0 by 0 pixels if the file does not say
    #: 4x4, in a frame that the cameras of a rig share; for files that give this instead of R and P.
    pose: np.ndarray | None = None
    #: 4x4, in the frame of the body or IMU.
    mounting: np.ndarray | None = None
    #: The image topic that it was calibrated on.
    topic: str = ""
    #: Why it has no `pose`, if it seems that one was meant.
    unplaced: str = ""


def plain_projection(k: tuple[float, ...], shift: float = 0.0) -> tuple[float, ...]:
    """The P that goes with K where nothing is rectified; `shift` is P[3]."""
    return (*k[0:3], shift, *k[3:6], 0.0, *k[6:9], 0.0)
