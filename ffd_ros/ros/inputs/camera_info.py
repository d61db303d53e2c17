"""From the camera_info beside an image topic to the calibration of each picture."""

from __future__ import annotations

import threading
from collections import deque
from typing import NamedTuple

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Picture
from ffd_ros.ros.diagnostics import OK, WARN, Status
from ffd_ros.ros.inputs.subscription import InputChannel, MatchedSubscription

# How long the first frame that lacks a fitting calibration waits for one that is on its way.
_PATIENCE_SECONDS = 0.25


class _Use(NamedTuple):
    """All that decides which camera a picture gets."""

    calibration: Calibration | None
    size: tuple[int, int]
    rectification: str


class CameraInfoInput:
    """Keeps the latest calibrations, and reports what was made of them."""

    def __init__(self, node: Node, topic: str, queue_size: int) -> None:
        self._messages: deque[CameraInfo] = deque(maxlen=queue_size + 4)
        self._arrived = threading.Condition()
        self._calibration: Calibration | None = None
        self._size = 0, 0
        self._use: _Use | None = None
        self._status: Status | None = None
        self.subscription = MatchedSubscription(
            node, [InputChannel(topic, CameraInfo)], self._receive, queue_size + 4, latched=True
        )

    def status(self) -> Status | None:
        """Whether the last picture was calibrated, and if not, why."""
        return self._status

    def calibration(self, stamp: Time, size: tuple[int, int]) -> Calibration | None:
        """Return the calibration for an image with this stamp and size. It may not fit."""
        with self._arrived:
            if self._update(stamp, size) and not self._fits() and self.subscription.publishers:
                self._arrived.wait(_PATIENCE_SECONDS)
                self._update(stamp, size)
        return self._calibration

    def use_alone(self, picture: Picture, rectification: str) -> Camera:
        """The picture's camera, or a nominal pinhole. `status` then tells which."""
        use = _Use(picture.calibration, picture.size, rectification)
        topic = self.subscription.topic
        if use != self._use:
            camera, fault = picture.camera_or_nominal(rectification)
            self._use = use
            self._camera = camera
            if fault:
                fault = fault if picture.calibration else "no CameraInfo has arrived"
                result = "u v are exact, rays are a nominal pinhole's"
                level, message = WARN, f"uncalibrated ({topic}: {fault}); {result}"
            else:
                named = rectification == "auto" and picture.rectified
                model = "rectified" if named or rectification == "rectified" else camera.model
                level, message = OK, f"calibrated ({model}) by {topic}"
            self._status = Status(level, message, {"fx": camera.fx})
        return self._camera

    def use_in_pair(self, camera: Camera, rig: str) -> None:
        """Have `status` tell that the calibration was read as part of this stereo rig."""
        message = f"calibrated by {self.subscription.topic}, and taken for {rig}"
        self._use = None
        self._status = Status(OK, message, {"fx": camera.fx})

    def _receive(self, message: CameraInfo) -> None:
        with self._arrived:
            self._messages.append(message)
            self._arrived.notify()

    def _update(self, stamp: Time, size: tuple[int, int]) -> bool:
        """Take the message with this stamp, or else the latest; True if anything has changed."""
        latest = self._messages[-1] if self._messages else None
        message = next((m for m in reversed(self._messages) if m.header.stamp == stamp), latest)
        new = Calibration.from_message(message) if message else None
        # Compared as text if need be, since NaN equals nothing.
        same = new == self._calibration or repr(new) == repr(self._calibration)
        if same and size == self._size:
            return False
        self._calibration = new
        self._size = size
        return True

    def _fits(self) -> bool:
        try:
            return bool(
                self._calibration and Camera.from_calibration(self._calibration, self._size)
            )
        except ValueError:
            return False
