"""Calibrations that hold for their pictures under any name, for publishing a recording again.

One CameraInfo describes a camera's raw and rectified images, and only the topic's name tells which
these are. The player's topics have other names, so a rectified picture gets P's pinhole as its K.
"""

from __future__ import annotations

import dataclasses

from ffd_ros.cameras.calibration import IDENTITY, Calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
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
        elif partner and shares_camera(partner, frame.main):
            return main, dataclasses.replace(partner, calibration=main.calibration)
        return main, partner and _plain(partner)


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
