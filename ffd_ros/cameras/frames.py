"""The frame: what recordings and subscriptions make, and what everything else works on."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.imu import ImuReadings
from ffd_ros.cameras.wheels import WheelReadings


class Partner(enum.Enum):
    """What a frame's second picture is."""

    RIGHT = "right"
    #: Registered to the main picture: uint16 millimetres or float metres, as in REP 118.
    DEPTH = "depth"


@dataclass(frozen=True)
class Picture:
    """One camera's image: grey or BGR(A) at its own bit depth, or depths."""

    pixels: np.ndarray
    calibration: Calibration | None = None
    frame_id: str = ""
    #: What a topic's name or a data set's layout says; None if nothing does.
    rectified: bool | None = None
    #: Nanoseconds by which a partner's own stamp is after its frame's.
    delay: int = 0

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.pixels.shape[1], self.pixels.shape[0]

    def camera(self, rectification: str = "auto") -> Camera:
        """Its camera, as "raw", "rectified" or "auto"; ValueError if no calibration fits."""
        if self.calibration is None:
            raise ValueError("there is no calibration")
        rectified = self.rectified if rectification == "auto" else rectification == "rectified"
        return Camera.from_calibration(self.calibration, self.size, bool(rectified))

    def camera_or_nominal(self, rectification: str = "auto") -> tuple[Camera, str]:
        """Its camera and "", or else a nominal pinhole and the reason for that."""
        try:
            return self.camera(rectification), ""
        except ValueError as error:
            return Camera.nominal(*self.size), str(error)


def is_rectified_otherwise(main: Picture, depth: Picture) -> bool:
    """Whether the depth's name says raw and the image's rectified, or the reverse."""
    return depth.rectified is not None and depth.rectified != bool(main.rectified)


@dataclass(frozen=True)
class Frame:
    """One moment of a camera."""

    stamp: int  # nanoseconds
    main: Picture
    partner: Picture | None = None
    #: What the camera has besides the main picture, even if this frame lacks it.
    partner_kind: Partner | None = None
    name: str = ""  # in a recording, the file's name or the frame's number
    index: int = 0  # in a recording, its place among all frames, also those that cannot be read
    imu: ImuReadings | None = None  # None if the camera has none, or it is left out
    wheels: WheelReadings | None = None  # likewise
