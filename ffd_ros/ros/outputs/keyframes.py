"""~/keyframes, for a mapper. They are made only while someone subscribes, on another thread."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from rclpy.node import Node
from std_msgs.msg import Header

from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.selection import KeyframeSelector
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.ros import keyframes
from ffd_ros.ros.diagnostics import Failures
from ffd_ros.ros.outputs.odometry import Published
from ffd_ros.ros.worker import Worker

_WAITING = 20  # keyframes, each with its two images


class _KeyframeJob(NamedTuple):
    """A keyframe that is yet to be made and sent."""

    make: Callable[[], Keyframe]
    header: Header
    odom: str
    base: str


class KeyframeOutput:
    """Selects and publishes keyframes. Their poses are in odom, as ~/odometry has them."""

    def __init__(self, node: Node, failures: Failures) -> None:
        self._selector = KeyframeSelector()
        self._frames = "", ""
        self._publishers = {
            name: node.create_publisher(kind, f"~/keyframes{name}", keyframes.DEPTH)
            for name, kind in (keyframes.LATER_TOPICS | keyframes.TOPICS).items()
        }
        self._worker = Worker("ffd_keyframes", self._send, _WAITING, failures)

    @property
    def wanted(self) -> bool:
        """Whether anyone subscribes to the clouds."""
        return bool(self._publishers[""].get_subscription_count())

    def offer(self, frame: Snapshot | None, latest: Published | None, header: Header) -> None:
        """Take each frame. The `latest` pose tells where odom is, even if it is an earlier one."""
        if frame and latest:
            if (latest.odom, latest.child) != self._frames:  # odom has begun anew
                self._selector = KeyframeSelector()
                self._frames = (latest.odom, latest.child)
            stamp, base = stamp_nanoseconds(header.stamp), latest.child if latest.is_base else ""
            mounting = latest.mounting if base else None
            if make := self._selector.update(frame, stamp, latest.origin, mounting):
                self._worker.submit(_KeyframeJob(make, header, latest.odom, base))

    def close(self) -> None:
        """Stop the thread."""
        self._worker.close()

    def _send(self, job: _KeyframeJob) -> None:
        messages = keyframes.to_messages(job.make(), job.header, job.odom, job.base)
        by_name = dict(zip((*keyframes.TOPICS, *keyframes.LATER_TOPICS), messages, strict=True))
        for name, publisher in self._publishers.items():
            publisher.publish(by_name[name])
