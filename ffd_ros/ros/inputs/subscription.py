"""A subscription that follows its publishers' quality of service, and can explain silence."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from ffd_ros.cameras.topics import IMAGE_TYPES, info_topic

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

# From Iron on, a callback may also take the sample's metadata.
_HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")
_MOST_TOPICS_LISTED = 8


def resolve_info_topic(node: Node, image: str) -> str:
    """The camera_info beside what `image` resolves to, unless camera_info itself is remapped."""
    remapped = node.resolve_topic_name(info_topic(image))
    if remapped != node.resolve_topic_name(info_topic(image), only_expand=True):
        return remapped
    return info_topic(node.resolve_topic_name(image))


class MatchedSubscription:
    """Reliable if every publisher is, else best effort. Call `refresh` a few times a second.

    Always best effort would connect to everything, but loses large frames; always reliable hears
    nothing from a best-effort camera. The graph is polled, as Humble has no event for a publisher.
    """

    def __init__(
        self,
        node: Node,
        message_type: Any,
        topic: str,
        callback: Callable[[Any], None],
        depth: int,
        latched: bool = False,
    ) -> None:
        """With `latched`, a message that was published once before we started is received too."""
        self.topic = topic
        self.publishers: list[Any] = []
        #: Messages known to be lost on the way. Humble cannot tell.
        self.missed = 0
        #: When a message last came, or else when a publisher appeared, by time.monotonic().
        self.last_heard = time.monotonic()
        self._node, self._type, self._callback = node, message_type, callback
        self._type_name = f"sensor_msgs/msg/{message_type.__name__}"
        self._depth, self._latched = depth, latched
        self._sequence: int | None = None
        self._subscribe(ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
        self.refresh()

    @property
    def reliable(self) -> bool:
        """Whether the subscription is reliable at present."""
        return self._policies[0] == ReliabilityPolicy.RELIABLE

    def refresh(self) -> None:
        """Look at the publishers, and subscribe anew if they need other policies."""
        everyone = self._node.get_publishers_info_by_topic(self.topic)
        publishers = [info for info in everyone if info.topic_type == self._type_name]
        if publishers and not self.publishers:
            self.last_heard = time.monotonic()
        if [p.endpoint_gid for p in publishers] != [p.endpoint_gid for p in self.publishers]:
            self._sequence = None
        self.publishers = publishers
        profiles = [info.qos_profile for info in publishers]
        reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in profiles)
        kept = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in profiles)
        policies = (
            ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            DurabilityPolicy.TRANSIENT_LOCAL
            if kept and self._latched
            else DurabilityPolicy.VOLATILE,
        )
        if publishers and policies != self._policies:
            self._node.destroy_subscription(self._subscription)
            self._subscribe(*policies)

    def _subscribe(self, reliability: Any, durability: Any) -> None:
        self._policies = reliability, durability
        self._subscription = self._node.create_subscription(
            self._type,
            self.topic,
            self._receive_with_info if _HAS_MESSAGE_INFO else self._receive,
            QoSProfile(depth=self._depth, reliability=reliability, durability=durability),
            # rclpy's warning of incompatible policies would be out of date a moment later.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def _receive(self, message: Any) -> None:
        self.last_heard = time.monotonic()
        self._callback(message)

    def _receive_with_info(self, message: Any, info: Any) -> None:
        sequence = info.get("publication_sequence_number") if len(self.publishers) == 1 else None
        if sequence and self._sequence:
            self.missed += max(sequence - self._sequence - 1, 0)
        self._sequence = sequence
        self._receive(message)

    def explain_silence(self) -> str:
        """The likeliest reason why no image arrives, and what to do about it."""
        if self.publishers:
            return (
                f"{self.topic} has a publisher, but no frame arrives. Unless the camera has "
                "stopped, the usual cause is that Fast DDS loses frames over 0.5 MB, above all "
                "best-effort ones: start the publisher with a larger shared-memory segment, as in "
                "ffd_ros's config/fastdds.xml (see docs/troubleshooting.md)"
            )
        offered = {
            name: kind
            for name, kinds in self._node.get_topic_names_and_types()
            if set(kinds) & set(IMAGE_TYPES)
            and not name.endswith(("overlay", "overlay/compressed"))
            for kind in {info.topic_type for info in self._node.get_publishers_info_by_topic(name)}
        }
        for name in (
            self.topic,
            f"{self.topic}/compressed",
            self.topic.removesuffix("/compressed"),
        ):
            if offered.get(name, self._type_name) != self._type_name:
                transport = "raw" if offered[name] == IMAGE_TYPES[0] else "compressed"
                return (
                    f"{name} carries {offered[name]}: start this node with transport:={transport}"
                )
        others = ", ".join(sorted(offered)[:_MOST_TOPICS_LISTED])
        if others:
            return f"no publisher on {self.topic}; remap `image` to one of: {others}"
        return (
            f"no publisher on {self.topic} or any image topic; check the driver and ROS_DOMAIN_ID"
        )
