"""Calibrations that hold for their pictures under any name, for publishing a recording again.

One CameraInfo describes a camera's raw and rectified images, and only the topic's name tells which
these are. The player's topics have other names, so a rectified picture gets P's pinhole as its K,
and a depth image is raw or rectified as its image is.
"""

from __future__ import annotations

import dataclasses
import functools

import cv2
import numpy as np

from ffd_ros.cameras.calibration import IDENTITY, Calibration
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Frame, Partner, Picture, is_rectified_otherwise
from ffd_ros.cameras.registration import DepthView, depth_view
from ffd_ros.images.depth_units import OUT_OF_RANGE
from ffd_ros.recordings.rectified import RectifiedOrRaw
from ffd_ros.recordings.request import shares_camera


class PlainCalibrations:
    """Takes a recording's frames in order."""

    def __init__(self) -> None:
        self._pictures = RectifiedOrRaw()

    def pictures(self, frame: Frame) -> tuple[Picture, Picture | None]:
        """The main picture and its partner. Raw ones stay as they are."""
        main, partner = _plain(frame.main), frame.partner
        if frame.partner_kind is Partner.RIGHT:
            # If the pictures belie their name, subscribers need K and D.
            if main is not frame.main and not self._pictures.is_rectified(frame):
                return frame.main, partner
        elif partner and (moved := _onto(frame.main, partner)) is not None:
            return main, dataclasses.replace(partner, pixels=moved, calibration=main.calibration)
        elif partner and shares_camera(partner, frame.main):
            return main, dataclasses.replace(partner, calibration=main.calibration)
        return main, partner and _plain(partner)


def _onto(main: Picture, depth: Picture) -> np.ndarray | None:
    """Raw depths in a rectified image's pixels, or the reverse; None for any others."""
    if not is_rectified_otherwise(main, depth):
        return None
    try:
        view = depth_view(main, depth, "auto")
    except ValueError:  # which its subscribers will tell
        return None
    if view is None:
        return None
    places, farther = _places(view, main.camera())
    moved = cv2.remap(np.ascontiguousarray(depth.pixels), places, None, cv2.INTER_NEAREST)
    if moved.dtype.kind == "f":
        return np.where(moved == 0, np.nan, moved / farther).astype(moved.dtype)
    nearer = np.rint(moved / farther).clip(0, OUT_OF_RANGE)
    return np.where(moved == OUT_OF_RANGE, moved, nearer).astype(moved.dtype)


@functools.lru_cache(maxsize=1)
def _places(view: DepthView, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    shape = camera.height, camera.width
    v, u = np.indices(shape).reshape(2, -1)
    places, farther = view.places(camera.rays(u, v))
    places = np.nan_to_num(places, nan=-9).clip(-9, 1 << 14).reshape(*shape, 2)
    farther = np.nan_to_num(farther * np.ones(len(u)), nan=1).reshape(shape)
    return places.astype(np.float32), farther.astype(np.float32)


def _plain(view: Picture) -> Picture:
    lens = view.calibration
    if not (view.rectified and lens and any(lens.p)):
        return view
    pinhole = _pinhole(lens)
    same = (lens.k, lens.r, lens.distortion_model) == (pinhole.k, IDENTITY, "plumb_bob")
    return view if same and not any(lens.d) else dataclasses.replace(view, calibration=pinhole)


def _pinhole(lens: Calibration) -> Calibration:
    k = lens.p[0:3] + lens.p[4:7] + lens.p[8:11]
    return dataclasses.replace(lens, k=k, distortion_model="plumb_bob", d=(0.0,) * 5, r=IDENTITY)
