"""The topics of an IMU and of wheels. Samples wait in DDS's queue until a thread asks."""

from __future__ import annotations

import itertools
import math
import struct
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.cameras.wheels import heading_of
from ffd_ros.ros.inputs.subscription import InputChannel, MatchedSubscription

_DEPTH = 2000  # the queue is emptied several times a second
MOST_SAMPLES = 20_000  # 50 s at 400 Hz
_LITTLE_ENDIAN_CDR = b"\0\1"
_HEADER = 4  # Alignment counts from the end of CDR's header, which has so many bytes.
_STAMP_AND_NAME = struct.Struct("<iII")
_READINGS = struct.Struct("<104x3d72x3d")  # without the orientation and the covariances
_POSE = struct.Struct("<2d8x4d")  # without the height


def read_imu(data: bytes) -> tuple[str, tuple[float, ...]]:
    """A serialised Imu's frame_id, and its stamp, gyro and accel. rclpy would take far longer."""
    if data[:2] != _LITTLE_ENDIAN_CDR:
        message = deserialize_message(data, Imu)
        gyro, accel = message.angular_velocity, message.linear_acceleration
        stamp = stamp_nanoseconds(message.header.stamp) / NANOSECONDS
        return message.header.frame_id, (stamp, gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z)
    seconds, nanoseconds, size = _STAMP_AND_NAME.unpack_from(data, _HEADER)
    at = _HEADER + _STAMP_AND_NAME.size
    readings = _READINGS.unpack_from(data, (at + size - _HEADER + 7 & ~7) + _HEADER)
    name = data[at : at + size - 1].decode(errors="replace")
    return name, (seconds + nanoseconds / NANOSECONDS, *readings)


def read_odometry(data: bytes) -> tuple[str, tuple[float, ...]]:
    """A serialised Odometry's child_frame_id, and its stamp, x, y and heading."""
    if data[:2] != _LITTLE_ENDIAN_CDR:
        message = deserialize_message(data, Odometry)
        p, q = message.pose.pose.position, message.pose.pose.orientation
        stamp = stamp_nanoseconds(message.header.stamp) / NANOSECONDS
        return message.child_frame_id, (stamp, p.x, p.y, heading_of(q.x, q.y, q.z, q.w))
    seconds, nanoseconds, size = _STAMP_AND_NAME.unpack_from(data, _HEADER)
    at = (_HEADER + _STAMP_AND_NAME.size + size + 3 & ~3) + 4
    size = int.from_bytes(data[at - 4 : at], "little")
    x, y, *xyzw = _POSE.unpack_from(data, (at + size - _HEADER + 7 & ~7) + _HEADER)
    name = data[at : at + size - 1].decode(errors="replace")
    return name, (seconds + nanoseconds / NANOSECONDS, x, y, heading_of(*xyzw))


class SensorSamples:
    """Keeps the latest samples as they came, for several readers on any threads.

    Each reader asks for those that it has not had, and puts them into its own `StampedSamples`.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        message_type: Any,
        read: Callable[[bytes], tuple[str, tuple[float, ...]]],
        width: int,
    ) -> None:
        """`read` gives a serialised message's frame, and its row of `width` numbers."""
        #: How many samples have come.
        self.count = 0
        #: The frame and the stamp of the last one.
        self.frame_id = ""
        self.stamp = -math.inf
        self._read, self._width, self._kind = read, width, message_type.__name__
        self._lock = threading.Lock()
        self._rows: deque[tuple[float, ...]] = deque(maxlen=MOST_SAMPLES)
        channel = InputChannel(node.resolve_topic_name(topic), message_type)
        self.subscription = MatchedSubscription(node, [channel], self._add, _DEPTH, polled=True)

    @property
    def silence(self) -> float:
        """Seconds since a sample came, or else since a publisher appeared."""
        return time.monotonic() - self.subscription.last_heard

    def explain_silence(self) -> str:
        """Say whether the topic lacks a publisher, or only its samples."""
        lack = (
            "no sample comes" if self.subscription.publishers else f"no {self._kind} is published"
        )
        return f"{lack} on {self.subscription.topic}"

    def refresh(self) -> None:
        """Empty the queue, and follow the publishers. The executor calls this regularly."""
        with self._lock:
            self.subscription.poll()
            self.subscription.refresh()

    def poll(self) -> None:
        """Take in what has arrived."""
        with self._lock:
            self.subscription.poll()

    def since(self, count: int) -> tuple[np.ndarray, int]:
        """The rows after the first `count`, and the count to go on from."""
        with self._lock:
            self.subscription.poll()
            rows = list(itertools.islice(reversed(self._rows), self.count - count))
            return np.array(rows[::-1], float).reshape(-1, self._width), self.count

    def _add(self, data: bytes) -> None:
        self.frame_id, row = self._read(data)
        self._rows.append(row)
        self.count += 1
        self.stamp = row[0]
