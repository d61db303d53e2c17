"""The player's wheels: their poses on `wheel_odometry`, and the camera's mounting on /tf_static."""

from __future__ import annotations

import math

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.poses import floor_pose, inverted
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.cameras.wheels import WHEEL_DTYPE
from ffd_ros.files import user_path
from ffd_ros.recordings.bag import is_bag
from ffd_ros.ros.inputs.tf_listener import TFMessage
from ffd_ros.ros.outputs.messages import pose_message, transform_message

BASE_FRAME = "base_link"
_FIRST_SECONDS = 0.1  # before the first image, from which poses are sent


def plays_wheels(source: str, wheel_topic: str) -> bool:
    """A bag's robot may have its TF tree running, so the camera gets no parent there unasked."""
    return bool(wheel_topic) or not is_bag(user_path(source))


class PlayerWheels:
    """Sends the poses up to each image just before it. From lap to lap, they do not jump."""

    def __init__(self, node: Node, reliability: str) -> None:
        qos = QoSProfile(depth=200, reliability=ReliabilityPolicy[reliability.upper()])
        self._publisher = node.create_publisher(Odometry, "wheel_odometry", qos)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._static = TFMessage and node.create_publisher(TFMessage, "/tf_static", latched)
        self._optical = ""
        self._waiting = np.empty(0, WHEEL_DTYPE)
        self._last: tuple[int, int] | None = None  # the last frame's own stamp, and the one sent
        self._origin = self._pose = np.eye(4)

    def mount(self, frame: Frame, optical: str) -> None:
        """Hang the camera below the base."""
        mounting = frame.wheels.mounting if frame.wheels else None
        if self._static and mounting is not None and optical != self._optical:
            self._optical = optical
            link = Link.of(0, BASE_FRAME, optical, mounting, static=True)
            self._static.publish(TFMessage(transforms=[transform_message(link)]))

    def play(self, frame: Frame, stamp: int) -> None:
        """Publish the poses since the last frame, whose image is sent with this stamp.

        Their stamps keep their places between those of the images, at whatever pace.
        """
        assert frame.wheels
        last, self._last = self._last, (frame.stamp, stamp)
        is_first = last is None or frame.stamp <= last[0]
        samples = np.concatenate([self._waiting[: 0 if is_first else None], frame.wheels.samples])
        delays = samples["stamp"] - frame.stamp / NANOSECONDS
        due = delays <= 1e-6
        self._waiting, pace = samples[~due], 1.0
        if last and not is_first:
            pace = (stamp - last[1]) / (frame.stamp - last[0])
        else:  # of what went before, only the last pose is sent
            due &= (delays > -_FIRST_SECONDS) & (delays == delays[due].max(initial=-math.inf))
            if last and due.any():
                self._origin = self._pose @ inverted(floor_pose(*samples[due][0].tolist()[1:]))
        message = Odometry(child_frame_id=BASE_FRAME)
        message.header.frame_id = "odom"
        for delay, sample in zip(delays[due].tolist(), samples[due].tolist(), strict=True):
            self._pose = self._origin @ floor_pose(*sample[1:])
            own = max(stamp + round(delay * pace * NANOSECONDS), 0)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(own, NANOSECONDS)
            message.pose.pose = pose_message(self._pose)
            self._publisher.publish(message)
