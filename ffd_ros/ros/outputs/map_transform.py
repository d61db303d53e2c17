"""Sending map -> odom steadily, and knowing why it is not sent."""

from __future__ import annotations

import math
import time

import numpy as np
from rclpy.node import Node

from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.ros.inputs.robot_odometry import RobotOdometry
from ffd_ros.ros.inputs.tf_listener import TfListener, TFMessage
from ffd_ros.ros.outputs.messages import transform_message
from ffd_ros.ros.outputs.settings import MapSettings

# Without a pose of the tracker for so long, the robot's odometry sets the pace.
_PAUSE_SECONDS = 0.08
_STEADY_SECONDS = 1.5  # for so long after the last transform, it counts as going out
_MOST_LEAD = NANOSECONDS  # of a stamp over that of the robot's odometry


class MapTransform:
    """One thread at a time may use it."""

    def __init__(self, node: Node, listener: TfListener, settings: MapSettings) -> None:
        #: Why the last correction no longer holds, if odom is the cause.
        self.withdrawal = ""
        #: Why a correction that holds is withheld.
        self.refusal = "" if TFMessage else "tf2_msgs is not installed"
        self._clock = node.get_clock()
        self._listener = listener
        self._frame = settings.map_frame.lstrip("/")
        self._ahead = round(settings.transform_tolerance * NANOSECONDS)
        self._publisher = node.create_publisher(TFMessage, "/tf", 100) if TFMessage else None
        self._odom = ""
        self._correction: np.ndarray | None = None
        self._lead: int | None = None  # of the tracker's last stamp over the node's clock
        self._sent = -math.inf

    @property
    def is_known(self) -> bool:
        """Whether a correction holds."""
        return self._correction is not None

    @property
    def goes_out(self) -> bool:
        """Whether it is being published."""
        is_recent = time.monotonic() < self._sent + _STEADY_SECONDS
        return self.is_known and is_recent and not self.refusal

    def correct(self, odom: str, correction: np.ndarray) -> None:
        """Take the pose of `odom` in the map."""
        self._odom, self._correction, self.withdrawal = odom, correction, ""

    def withdraw(self, why: str) -> None:
        """Send nothing until the next correction."""
        if self.is_known or not why:
            self._correction, self.withdrawal = None, why

    def publish(self, stamp: int, robot: RobotOdometry) -> None:
        """Send it for a pose of the tracker."""
        self._lead = stamp - self._clock.now().nanoseconds
        self._send(stamp, robot)

    def keep_up(self, robot: RobotOdometry) -> None:
        """Send it if the tracker has no poses. The images' clock goes on by the node's."""
        if robot.link and time.monotonic() > self._sent + _PAUSE_SECONDS:
            stamp = robot.link.stamp
            if self._lead is not None:
                by_images = self._clock.now().nanoseconds + self._lead
                stamp = min(max(by_images, stamp), stamp + _MOST_LEAD)
            self._send(stamp, robot)

    def _send(self, stamp: int, robot: RobotOdometry) -> None:
        if self._correction is None or not self._publisher:
            return
        self.refusal = ""
        if self._frame == self._odom:
            self.refusal = f"map_frame and odom_frame are both {self._frame}"
        elif parent := robot.other_parent(stamp):
            self.refusal = (
                f"another node publishes {parent} -> {self._odom}, such as AMCL or a camera's own "
                "tracking: turn that off"
            )
        else:
            link = Link.of(stamp + self._ahead, self._frame, self._odom, self._correction)
            self._listener.ignore(link)
            self._publisher.publish(TFMessage(transforms=[transform_message(link)]))
            self._sent = time.monotonic()
