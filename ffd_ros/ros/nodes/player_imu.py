"""The player's IMU: its samples on `imu`, each at its own time, and its mounting on /tf_static."""

from __future__ import annotations

import math
import threading
import time

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.recordings.imu.feed import BEFORE
from ffd_ros.recordings.imu.replay import Batch, Replay
from ffd_ros.ros.inputs.tf_listener import TFMessage
from ffd_ros.ros.outputs.messages import transform_message

_DEPTH = 2000
_LAST_STAMP = (NANOSECONDS << 31) - 1
_TRUE_PACE = 0.02  # as a share, by which the pace may differ from the source's


class PlayerImu:
    """Publishes a source's IMU.

    With `source_stamps` off, it also plans the images' stamps, which the samples' must fit.
    """

    def __init__(
        self, node: Node, reliability: str, source_stamps: bool, stopped: threading.Event
    ) -> None:
        qos = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy[reliability.upper()])
        self._publisher = node.create_publisher(Imu, "imu", qos)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._static = TFMessage and node.create_publisher(TFMessage, "/tf_static", latched)
        self._node = node
        self._source_stamps = source_stamps
        self._stopped = stopped
        self._replay = Replay()
        self._link = Link(0, "", "", ())
        self._message = Imu()
        self._message.orientation_covariance[0] = -1  # there is no orientation
        self._pace = 1.0  # the seconds that one of the source's takes
        self._stamp: int | None = None  # of the last image, while someone listens
        # These are the last sample's stamp in the source, and the one that it was sent with.
        self._last_source_stamp = -math.inf
        self._last_sent_stamp = 0

    @property
    def heard(self) -> bool:
        """Whether `imu` has a subscriber."""
        return bool(self._publisher.get_subscription_count())

    def mount(self, frame: Frame, optical: str) -> None:
        """Hang the IMU below the camera, which must stay free to take a parent."""
        name = f"{optical.removesuffix('_optical_frame')}_imu_frame"
        self._message.header.frame_id = name
        if self._static and frame.imu and frame.imu.calibration:
            pose = np.linalg.inv(frame.imu.calibration.pose)
            if (link := Link.of(0, optical, name, pose, static=True)) != self._link:
                self._link = link
                self._static.publish(TFMessage(transforms=[transform_message(link)]))

    def play(self, frame: Frame, due: float, pause: float) -> tuple[float, int | None]:
        """Publish what precedes an image that is `due` a `pause` after the last.

        Returns when it is due now, and its stamp unless that is left to the clock.
        """
        batch = self._replay.before(frame)
        if batch.step > 0:
            self._pace = pause / batch.step
        if not self.heard:
            self._stamp = None
            return due, None
        if self._stamp is None and not batch.step:  # the samples before the first image
            most = min(BEFORE, frame.stamp / NANOSECONDS) if self._source_stamps else BEFORE
            due += min(batch.leads.max(initial=0), most) * self._pace
        if self._source_stamps:
            self._stamp = frame.stamp
        elif self._stamp is None:
            ahead = round((due - time.monotonic()) * NANOSECONDS)
            self._stamp = self._node.get_clock().now().nanoseconds + ahead
        else:  # not by the clock, whose jitter would look like motion
            self._stamp += round(batch.step * self._pace * NANOSECONDS)
        if not self._source_stamps and abs(self._pace - 1) > _TRUE_PACE:
            self._node.get_logger().warning(
                "the source is not played at its own pace, so the IMU's readings do not fit "
                "their stamps: for odometry, set stamps:=source",
                once=True,
            )
        self._publish(batch, due, self._stamp)
        return due, self._stamp

    def finish(self) -> None:
        """Publish the samples after the last image."""
        if self._stamp is not None:
            self._publish(self._replay.rest(), time.monotonic(), self._stamp)

    def _publish(self, batch: Batch, due: float, image_stamp: int) -> None:
        scale = NANOSECONDS * (1.0 if self._source_stamps else self._pace)
        message = self._message
        gyro, accel = message.angular_velocity, message.linear_acceleration
        for sample, delay, lead in zip(batch.samples, batch.delays, batch.leads, strict=True):
            if self._stopped.wait(due - lead * self._pace - time.monotonic()):
                return
            stamp = image_stamp + round(float(delay) * scale)
            if not self._source_stamps and sample["stamp"] > self._last_source_stamp:
                stamp = max(stamp, self._last_sent_stamp + 1)  # whatever the pace has become
            self._last_source_stamp = sample["stamp"]
            self._last_sent_stamp = stamp
            if 0 <= stamp <= _LAST_STAMP:  # a source that starts at 0 has samples before that
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, NANOSECONDS)
                gyro.x, gyro.y, gyro.z = sample["gyro"].tolist()
                accel.x, accel.y, accel.z = sample["accel"].tolist()
                self._publisher.publish(message)
