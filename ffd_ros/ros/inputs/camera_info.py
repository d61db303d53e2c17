"""From the camera_info beside an image topic to the Camera of each frame."""

from __future__ import annotations

import threading
from collections import deque
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.camera import Camera
from ffd_ros.ros.diagnostics import OK, WARN, Status
from ffd_ros.ros.inputs.subscription import MatchedSubscription

# How long the first frame that lacks a fitting calibration waits for one that is on its way.
_PATIENCE_SECONDS = 0.1


class CameraInfoInput:
    """Keeps the latest calibrations. A frame without a fitting one gets a nominal pinhole."""

    def __init__(self, node: Node, topic: str, queue_size: int) -> None:
        self._messages: deque[CameraInfo] = deque(maxlen=queue_size + 4)
        self._arrived = threading.Condition()
        self._key: tuple[Any, ...] = ()
        self._status: Status | None = None
        self.subscription = MatchedSubscription(
            node, CameraInfo, topic, self._receive, queue_size + 4, latched=True
        )

    def status(self) -> Status | None:
        """Whether the last frame was calibrated, and if not, why."""
        return self._status

    def camera(self, stamp: Any, size: tuple[int, int], rectified: bool) -> Camera:
        """The camera of an image with this stamp and size."""
        with self._arrived:
            changed = self._update(stamp, size, rectified)
            if changed and not self._camera.calibrated and self.subscription.publishers:
                self._arrived.wait(_PATIENCE_SECONDS)
                self._update(stamp, size, rectified)
        return self._camera

    def _receive(self, message: CameraInfo) -> None:
        with self._arrived:
            self._messages.append(message)
            self._arrived.notify()

    def _update(self, stamp: Any, size: tuple[int, int], rectified: bool) -> bool:
        """Take the message with this stamp, or else the latest; True if the camera is another."""
        latest = self._messages[-1] if self._messages else None
        message = next((m for m in reversed(self._messages) if m.header.stamp == stamp), latest)
        calibration = Calibration.from_message(message) if message else None
        # Compared as text if need be, since NaN equals nothing.
        key = calibration, size, rectified
        if key == self._key or repr(key) == repr(self._key):
            return False
        self._key, topic = key, self.subscription.topic
        try:
            if calibration is None:
                raise ValueError("no CameraInfo has arrived")
            camera = self._camera = Camera.from_calibration(calibration, size, rectified)
            model = "rectified" if rectified else camera.model
            self._status = Status(OK, f"calibrated ({model}) by {topic}", {"fx": camera.fx})
        except ValueError as error:
            self._camera = Camera.nominal(*size)
            message = (
                f"uncalibrated ({topic}: {error}); u v are exact, rays are a nominal pinhole's"
            )
            self._status = Status(WARN, message, {"fx": self._camera.fx})
        return True
