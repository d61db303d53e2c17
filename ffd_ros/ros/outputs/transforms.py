"""Poses as transforms: on /tf if that gives no frame a second parent, and on ~/tf for RViz."""

from __future__ import annotations

import time
from collections import deque

from rclpy.node import Node

from ffd_ros.cameras.tf_tree import Link
from ffd_ros.ros.inputs.tf_listener import LONG_GLANCE_SECONDS, TfListener, TFMessage
from ffd_ros.ros.outputs.messages import transform_message

_DEPTH = 100
# Fast DDS may take this long to find the other nodes, and with them the robot's tree.
_DISCOVERY_SECONDS = 3.2


class TransformOutput:
    """Publishes /tf and ~/tf, which needs tf2_msgs. Use it from one thread at a time."""

    def __init__(self, node: Node, listener: TfListener) -> None:
        #: Why /tf is not published, though it is wanted.
        self.refusal = ""
        self._listener = listener
        self._shared = node.create_publisher(TFMessage, "/tf", _DEPTH)
        self._private = node.create_publisher(TFMessage, "~/tf", _DEPTH)
        self._held: deque[Link] = deque(maxlen=_DEPTH)
        self._child = ""
        self._held_until = time.monotonic() + _DISCOVERY_SECONDS

    @property
    def watched(self) -> bool:
        """Whether anyone subscribes to ~/tf."""
        return bool(self._private.get_subscription_count())

    def show(self, links: list[Link]) -> None:
        """Publish on ~/tf, which no tree but RViz's hears."""
        named = {link.child: link for link in links if link.child not in ("", link.parent)}
        self._private.publish(TFMessage(transforms=list(map(transform_message, named.values()))))

    def broadcast(self, link: Link) -> None:
        """Publish on /tf. A new child's first transforms wait until the tree has been heard."""
        if link.child != self._child:
            self.stop()
            self._child = link.child
            self._listener.glance()
            self._held_until = max(self._held_until, time.monotonic() + LONG_GLANCE_SECONDS + 0.2)
        if link.child:
            self._held.append(link)
            self.flush()
        else:
            self.refusal = "the images have no frame_id"

    def flush(self) -> None:
        """Send what has been held back, or refuse it, if the time has come."""
        if not self._held:
            return
        last = self._held[-1]
        with self._listener.tree() as tree:
            self.refusal = _second_parent(tree.ancestry(last.child), last.parent)
        if self.refusal:
            self._held.clear()
        while self._held and time.monotonic() > self._held_until:
            link = self._held.popleft()
            self._listener.ignore(link)
            self._shared.publish(TFMessage(transforms=[transform_message(link)]))

    def stop(self) -> None:
        """Drop the transforms that are held back, as /tf is no longer wanted."""
        self._held.clear()
        self._child = ""
        self.refusal = ""


def _second_parent(ancestry: list[str], odom: str) -> str:
    """Why the first of a frame and its ancestors cannot hang from `odom`; "" if it can."""
    child, *above = ancestry
    if not above:
        return ""
    if above[0] == odom:
        return (
            f"another node publishes {odom} -> {child}: turn that off, or leave publish_tf off and "
            "fuse the two, with base_frame set"
        )
    root = ancestry[ancestry.index(odom) - 1] if odom in above else above[-1]
    return f"{child} already has the parent {above[0]}: set base_frame to the robot's root, {root}"
