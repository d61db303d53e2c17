"""A node's one TF listener, which costs next to nothing.

The executor never sees the subscriptions: their queues are emptied in one go, a few times a
second. And /tf is heard only in short glances, but for the links of one path that is followed.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from ffd_ros.cameras.tf_tree import CLOCK_JUMP, Link, TfTree
from ffd_ros.ros.diagnostics import steady_timer
from ffd_ros.ros.inputs.polling import REFRESH_SECONDS, NeverExecuted, take_all
from ffd_ros.ros.inputs.tf_messages import read_links

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_MOVING = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: Long enough to hear a publisher of 1 Hz.
LONG_GLANCE_SECONDS = 1.2
_GLANCE_SECONDS = 0.3
_BETWEEN_GLANCES = 3.0
_MOST_OWN_LINKS = 4000


class TfListener:
    """Knows the tree, as far as others publish it. Any thread may use it.

    Without tf2_msgs, the tree stays empty.
    """

    def __init__(self, node: Node, warn: Callable[[str], None], looks_back: bool = False) -> None:
        """With `looks_back`, a path that is followed has the whole current glance's samples."""
        self._node = node
        self._warn = warn
        self._looks_back = looks_back
        self._lock = threading.RLock()
        self._tree = TfTree()
        self._static: Subscription | None = None
        self._moving: Subscription | None = None
        self._searchers: set[str] = set()
        self._followed: tuple[str, str] | None = None
        self._publishers: set[bytes] = set()
        self._glance_end = 0.0
        self._unconfirmed: set[str] = set()  # children whose publisher may have gone
        self._own: dict[Link, None] = {}
        self._clock_time = 0
        if TFMessage:
            self._static = self._subscribe("/tf_static", _STATIC)
            steady_timer(node, REFRESH_SECONDS, self._refresh)

    @contextlib.contextmanager
    def tree(self) -> Iterator[TfTree]:
        """Give the tree with all that has arrived. It does not change within the block."""
        with self._lock:
            self._read()
            yield self._tree

    def search(self, purpose: str, wanted: bool) -> None:
        """While any purpose wants it, /tf is glanced at every few seconds."""
        with self._lock:
            if not wanted:
                self._searchers.discard(purpose)
                return
            if purpose not in self._searchers:
                self.glance()
            self._searchers.add(purpose)

    def glance(self) -> None:
        """Begin a long glance now, if there is a search."""
        with self._lock:
            self._glance_end = time.monotonic() + LONG_GLANCE_SECONDS

    def follow(self, frames: tuple[str, str] | None) -> None:
        """From now on, hear every sample of the links between these two frames."""
        with self._lock:
            self._followed = frames

    def ignore(self, own: Link) -> None:
        """Take no notice of a transform that this node is about to publish."""
        with self._lock:
            self._own[own] = None
            if len(self._own) > _MOST_OWN_LINKS:
                del self._own[next(iter(self._own))]

    def _refresh(self) -> None:
        """Subscribe to /tf only while it is wanted."""
        with self._lock:
            self._read()
            if self._searchers:
                self._plan_glances()
            wanted = self._is_glancing() or self._followed_children()
            if wanted and not self._moving:
                self._moving = self._subscribe("/tf", _MOVING)
            elif self._moving and not wanted:
                self._node.destroy_subscription(self._moving)
                self._moving = None

    def _is_glancing(self) -> bool:
        return bool(self._searchers) and time.monotonic() < self._glance_end

    def _followed_children(self) -> set[str]:
        if not (self._followed and self._tree.joins(*self._followed)):
            return set()
        return {link.child for link in self._tree.path(*self._followed) if not link.static}

    def _plan_glances(self) -> None:
        """Long glances follow a change among the publishers; short ones find their new frames."""
        now = time.monotonic()
        node = self._node
        own = node.get_name(), node.get_namespace()
        publishers = {
            bytes(info.endpoint_gid)
            for info in node.get_publishers_info_by_topic(node.resolve_topic_name("/tf"))
            if (info.node_name, info.node_namespace) != own
        }
        if self._publishers - publishers:
            links = self._tree.links.values()
            self._unconfirmed = {link.child for link in links if not link.static}
        if publishers != self._publishers:
            self._publishers = publishers
            self.glance()
        elif now > self._glance_end:
            for child in self._unconfirmed - self._followed_children():
                self._tree.remove(child)
            self._unconfirmed.clear()
            if publishers and now > self._glance_end + _BETWEEN_GLANCES:
                self._glance_end = now + _GLANCE_SECONDS

    def _subscribe(self, topic: str, qos: QoSProfile) -> Subscription:
        return self._node.create_subscription(
            TFMessage, topic, lambda _: None, qos, callback_group=NeverExecuted(), raw=True
        )

    def _read(self) -> None:
        for data, _ in take_all(self._static):
            self._add(data, static=True)
        followed = self._followed_children()
        glancing = self._is_glancing()
        self._tree.keep_histories(None if glancing and self._looks_back else followed)
        if followed and not glancing:
            names = {child.encode() for child in followed}
            for data, _ in take_all(self._moving):
                if any(name in data for name in names):
                    self._add(data, static=False, only=names)
        else:
            for data, _ in take_all(self._moving):
                self._add(data, static=False)
        now = self._node.get_clock().now().nanoseconds
        if now < self._clock_time - CLOCK_JUMP:
            self._tree.forget_after(now + CLOCK_JUMP)
        self._clock_time = now

    def _add(self, data: bytes, static: bool, only: set[bytes] | None = None) -> None:
        try:
            links = list(read_links(data, static, only))
        except ValueError as error:  # what others publish must not end this node
            self._warn(f"TF not read: {error}")
            return
        for link in links:
            if link not in self._own:
                self._tree.add(link)
                self._unconfirmed.discard(link.child)
