"""Listening to TF at next to no cost.

The executor never sees the subscriptions: their queues are emptied in one go, a few times a
second. And /tf is heard only in short glances, unless the camera's mounting moves.
"""

from __future__ import annotations

import contextlib
import importlib.util
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.time import Time

from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.ros.inputs.polling import NeverExecuted, take_all
from ffd_ros.ros.inputs.tf_tree import Link, TfTree, read_links
from ffd_ros.ros.outputs.messages import pose_of, transform_message
from ffd_ros.ros.outputs.odom_frame import Mounting

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

HAS_TF2_ROS = TFMessage is not None and importlib.util.find_spec("tf2_ros") is not None

_MOVING = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: Long enough to hear a publisher of 1 Hz.
LONG_GLANCE_SECONDS = 1.2
_GLANCE_SECONDS, _BETWEEN_GLANCES = 0.3, 3.0
_MOST_OWN_LINKS = 4000


class MountingError(Exception):
    """Why a mounting is not known. If it is `late`, it may be in a moment."""

    def __init__(self, message: str, late: bool = False) -> None:
        super().__init__(message)
        self.late = late


class TfListener:
    """Knows the tree, as far as others publish it. Any thread may ask."""

    def __init__(self, node: Node) -> None:
        self._node, self._lock = node, threading.RLock()
        self._tree = TfTree()
        self._static: Subscription | None = None
        self._moving: Subscription | None = None
        self._publishers: set[bytes] = set()
        self._glance_end = 0.0
        self._unconfirmed: set[str] = set()
        self._own: dict[Link, None] = {}
        self._buffer: Any = None
        self._looked_up: tuple[list[Link], np.ndarray] = [], np.eye(4)
        self._found = ""  # the base frame, once its way to the camera is known

    def glance(self) -> None:
        """Hear all of /tf for a while."""
        with self._lock:
            self._glance_end = time.monotonic() + LONG_GLANCE_SECONDS

    def ignore(self, own: Link) -> None:
        """Take no notice of a transform that this node is about to publish."""
        with self._lock:
            self._own[own] = None
            if len(self._own) > _MOST_OWN_LINKS:
                del self._own[next(iter(self._own))]

    def refresh(self, base: str, body: str, parents: bool) -> None:
        """On the executor's thread, a few times a second.

        Wanted are the `mounting` on a `base`, the `fixed_mounting` on a `body`, or `parents`.
        """
        with self._lock:
            if not base:
                self._tree.follow([])
            if not self._static and (base or body or parents):
                self._static = self._subscribe("/tf_static", _STATIC)
            self._read()
            searching = parents or (base and base != self._found)
            wanted = (searching and self._glancing()) or bool(self._tree.followed)
            if wanted and not self._moving:
                self._moving = self._subscribe("/tf", _MOVING)
            elif self._moving and not wanted:
                self._node.destroy_subscription(self._moving)
                self._moving = None

    def refresh_static(self) -> None:
        """In place of `refresh`, if nothing but a `fixed_mounting` is ever wanted."""
        with self._lock:
            self._static = self._static or self._subscribe("/tf_static", _STATIC)
            self._read_static()

    @contextlib.contextmanager
    def tree(self) -> Iterator[TfTree]:
        """As it was at the last refresh. It does not change within the block."""
        with self._lock:
            yield self._tree

    def ancestry(self, frame: str) -> list[str]:
        """The frame, the parent that others give it, and so on."""
        with self._lock:
            self._read_static()
            return self._tree.ancestry(frame.lstrip("/"))

    def mounting(self, base: str, optical: str, odom: str, stamp: int) -> Mounting:
        """The optical frame in the base frame at a stamp, or MountingError."""
        with self._lock:
            self._read()
            self._found = ""
            try:
                path = self._path(base, optical, odom)
            except MountingError:
                self._tree.follow([])
                raise
            self._found = base
            self._tree.follow(path)
            return Mounting(self._pose(base, optical, path, stamp), bool(self._tree.followed))

    def fixed_mounting(self, body: str, optical: str, odom: str) -> np.ndarray | None:
        """The optical frame in another, if /tf_static joins them."""
        with self._lock, contextlib.suppress(MountingError):
            self._read_static()
            path = self._path(body, optical, odom)
            if all(link.static for link in path):
                return self._pose(body, optical, path, 0)
        return None

    def _path(self, base: str, optical: str, odom: str) -> list[Link]:
        if not optical:
            raise MountingError("the images have no frame_id")
        frames = optical.lstrip("/"), base.lstrip("/")
        path = self._tree.path(*frames)
        if path is None:
            raise MountingError(" and ".join(map(self._place, frames)))
        if any(link.parent == odom.lstrip("/") for link in path):
            raise MountingError(f"they are joined only through {odom}")
        return path

    def _pose(self, base: str, optical: str, path: list[Link], stamp: int) -> np.ndarray:
        if not path:
            return np.eye(4)
        if path != self._looked_up[0] or not all(link.static for link in path):
            self._looked_up = (
                path,
                self._look_up(base.lstrip("/"), optical.lstrip("/"), path, stamp),
            )
        return self._looked_up[1]

    def _place(self, frame: str) -> str:
        root = self._tree.ancestry(frame)[-1]
        if fault := self._tree.ignored.get(root):
            return f"the transform of {root} is ignored, as it {fault}"
        if root != frame:
            return f"{frame} is under {root}"
        return f"{frame} is a root" if self._tree.has(frame) else f"{frame} is not in TF"

    def _look_up(self, base: str, optical: str, path: list[Link], stamp: int) -> np.ndarray:
        """tf2 gets just the samples that it needs."""
        import tf2_ros

        self._buffer = self._buffer or tf2_ros.Buffer()
        self._buffer.clear()
        for link in path:
            samples = self._tree.around(link, stamp)
            if not link.static and not samples[0].stamp <= stamp <= samples[-1].stamp:
                off = (samples[-1].stamp - stamp) / NANOSECONDS
                side = "ends {:.2f} s before" if off < 0 else "begins {:.2f} s after"
                message = f"{link.parent} -> {link.child} {side.format(abs(off))} the image's stamp"
                raise MountingError(message, late=off < 0)
            store = self._buffer.set_transform_static if link.static else self._buffer.set_transform
            for sample in samples:
                store(transform_message(sample), "ffd_tracker")
        try:
            found: TransformStamped = self._buffer.lookup_transform(
                base, optical, Time(nanoseconds=stamp)
            )
        except tf2_ros.TransformException as error:
            raise MountingError(str(error)) from None
        return pose_of(found.transform)

    def _glancing(self) -> bool:
        """Long glances follow a change among the publishers; short ones find their new frames."""
        now, node = time.monotonic(), self._node
        own = node.get_name(), node.get_namespace()
        publishers = {
            bytes(info.endpoint_gid)
            for info in node.get_publishers_info_by_topic(node.resolve_topic_name("/tf"))
            if (info.node_name, info.node_namespace) != own
        }
        if self._publishers - publishers:
            self._unconfirmed = {c for c, link in self._tree.links.items() if not link.static}
        if publishers != self._publishers:
            self._publishers = publishers
            self.glance()
        elif now > self._glance_end:
            for child in self._unconfirmed - set(self._tree.followed):  # their publisher has gone
                del self._tree.links[child]
            self._unconfirmed.clear()
            if publishers and now > self._glance_end + _BETWEEN_GLANCES:
                self._glance_end = now + _GLANCE_SECONDS
        return now < self._glance_end

    def _subscribe(self, topic: str, qos: QoSProfile) -> Subscription:
        return self._node.create_subscription(
            TFMessage, topic, lambda _: None, qos, callback_group=NeverExecuted(), raw=True
        )

    def _read_static(self) -> None:
        for data, _ in take_all(self._static):
            for link in read_links(data, static=True):
                if link not in self._own:
                    self._tree.add(link)

    def _read(self) -> None:
        self._read_static()
        glancing = time.monotonic() < self._glance_end or not self._tree.followed
        only = None if glancing else {child.encode() for child in self._tree.followed}
        for data, _ in take_all(self._moving):
            if only is None or any(child in data for child in only):
                for link in read_links(data, False, only):
                    if link not in self._own:
                        self._tree.add(link)
                        self._unconfirmed.discard(link.child)
