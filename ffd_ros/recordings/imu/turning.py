"""A raw camera's mounting, for pictures that rectification has turned by their CameraInfo's R."""

from __future__ import annotations

import dataclasses

import numpy as np

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.cameras.rig import rectifying_rotation
from ffd_ros.recordings.rectified import RectifiedOrRaw


class MountingTurn:
    """Takes a camera's frames in order."""

    def __init__(self) -> None:
        self._pictures = RectifiedOrRaw()

    def apply(self, raw: ImuCalibration, frame: Frame, rectification: str) -> ImuCalibration:
        """The calibration for the camera that odometry takes this frame's main picture for."""
        lens, turn = frame.main.calibration, np.eye(4)
        try:
            turn[:3, :3] = rectifying_rotation(lens).T if lens else np.eye(3)
        except ValueError:  # no image was rectified by it
            return raw
        if np.allclose(turn, np.eye(4)) or not self._pictures.is_rectified(frame, rectification):
            return raw
        return dataclasses.replace(raw, mounting=tuple((raw.pose @ turn).ravel()))
