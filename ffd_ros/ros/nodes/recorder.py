"""The demo's subscriber: records a node's outputs, and changes its parameters."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image, PointCloud2

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.files import replacing
from ffd_ros.images.encodings import decode
from ffd_ros.images.files import write_image
from ffd_ros.ros.outputs.messages import pose_of

_VIDEO_RATE = 20
_PICTURE_INDEX = 20  # by then the tracks have trails


class ReceivedCloud(NamedTuple):
    """When a cloud came, how old its stamp was then, and how many points it had."""

    arrival: float  # by time.monotonic()
    age_ms: float
    points: int


class Recorder(Node):
    """Listens to one node. The video and the picture appear at the end of a `with` block."""

    def __init__(self, namespace: str, node: str, cloud: str, stem: Path) -> None:
        super().__init__(f"{node}_recorder", namespace=namespace)
        self.clouds: list[ReceivedCloud] = []
        #: The poses by their stamps. They are in odom, with its axes named as an optical frame's.
        self.poses: dict[int, np.ndarray] = {}
        #: How many poses have come at the IMU's rate.
        self.imu_poses = 0
        self._stem = stem
        self._files = contextlib.ExitStack()
        self._video: cv2.VideoWriter | None = None
        self._picture = np.empty(0)
        self._frames = 0
        self.create_subscription(PointCloud2, f"{node}/{cloud}", self._on_cloud, 10)
        self.create_subscription(Image, f"{node}/overlay", self._on_overlay, 10)
        self.create_subscription(Odometry, f"{node}/odometry", self._on_odometry, 100)
        self.create_subscription(Odometry, f"{node}/imu_odometry", self._on_imu, 100, raw=True)
        self._setter: Any = self.create_client(SetParameters, f"{node}/set_parameters")
        # Not rclpy's global executor, which may fail in its __del__ as the interpreter ends.
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, *error: Any) -> None:
        self._spinner.shutdown()
        self.destroy_node()
        self._files.__exit__(*error)
        if self._video and not error[0]:
            write_image(self._stem.with_suffix(".jpg"), self._picture)

    def spin_once(self) -> None:
        """Take a message, or wait a moment for one."""
        self._spinner.spin_once(0.05)

    def sees_camera(self) -> bool:
        """Whether the player is there."""
        return self.count_publishers("image") > 0

    def sees_mapper(self) -> bool:
        """Whether a mapper waits for the tracker's keyframes."""
        return self.count_subscribers("ffd_tracker/keyframes") > 0

    def set_remote(self, name: str, value: Any) -> Any:
        """Ask the node to set a parameter; returns the future of its answer."""
        change = Parameter(name, value=value).to_parameter_msg()
        return self._setter.call_async(SetParameters.Request(parameters=[change]))

    def _on_cloud(self, cloud: PointCloud2) -> None:
        age = self.get_clock().now().nanoseconds - stamp_nanoseconds(cloud.header.stamp)
        self.clouds.append(ReceivedCloud(time.monotonic(), age_ms=age / 1e6, points=cloud.width))

    def _on_overlay(self, message: Image) -> None:
        picture = decode(message)
        if self._video is None:
            path = self._files.enter_context(replacing(self._stem.with_suffix(".mp4")))
            self._size = message.width, message.height
            codec = int.from_bytes(b"mp4v", "little")
            self._video = cv2.VideoWriter(str(path), codec, _VIDEO_RATE, self._size)
            self._files.callback(self._video.release)
            if not self._video.isOpened():
                raise ValueError("this OpenCV cannot write MPEG-4 video")
        self._video.write(cv2.resize(picture, self._size))
        if self._frames <= _PICTURE_INDEX:
            self._picture = picture
        self._frames += 1

    def _on_imu(self, _: bytes) -> None:
        self.imu_poses += 1

    def _on_odometry(self, message: Odometry) -> None:
        pose = pose_of(message.pose.pose)
        self.poses[stamp_nanoseconds(message.header.stamp)] = BODY_FROM_OPTICAL.T @ pose
