"""A subscription that follows its publishers' quality of service, and can explain silence."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import CompressedImage, Image

from ffd_ros.cameras.topics import IMAGE_TYPES, base_topic, info_topic, is_our_output
from ffd_ros.ros.inputs.polling import NeverExecuted, take_all

if TYPE_CHECKING:
    from rclpy.topic_endpoint_info import TopicEndpointInfo

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

# From Iron on, a callback may also take the sample's metadata.
_HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")
_MOST_TOPICS_LISTED = 8

ImageMessage: TypeAlias = "Image | CompressedImage"


class InputChannel(NamedTuple):
    """A topic, and the type of message that it carries."""

    topic: str
    message_type: Any

    @property
    def type_name(self) -> str:
        """The type as the ROS graph names it."""
        package = self.message_type.__module__.partition(".")[0]
        return f"{package}/msg/{self.message_type.__name__}"

    def publishers(self, node: Node) -> list[TopicEndpointInfo]:
        """Those that send this type on it."""
        everyone = node.get_publishers_info_by_topic(self.topic)
        return [info for info in everyone if info.topic_type == self.type_name]


class _Policies(NamedTuple):
    """The part of the quality of service that must suit the publishers'."""

    reliability: ReliabilityPolicy
    durability: DurabilityPolicy


def is_remapped(node: Node, name: str) -> bool:
    """Whether the user has pointed one of the node's topics elsewhere."""
    return node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True)


def resolve_info_topic(node: Node, image: str) -> str:
    """The camera_info beside what `image` resolves to, unless camera_info itself is remapped."""
    if is_remapped(node, info_topic(image)):
        return node.resolve_topic_name(info_topic(image))
    return info_topic(node.resolve_topic_name(image))


class MatchedSubscription:
    """It is reliable if every publisher is, and else best effort. Call `refresh` regularly.

    Always best effort would connect to everything, but loses large frames; always reliable hears
    nothing from a best-effort camera. The graph is polled, as Humble has no event for a publisher.
    """

    def __init__(
        self,
        node: Node,
        channels: Sequence[InputChannel],
        callback: Callable[[Any], None],
        depth: int,
        latched: bool = False,
        polled: bool = False,
    ) -> None:
        """It listens to the first of `channels` that has a publisher.

        With `latched`, a message that was published once before we started is received too.
        If it is `polled`, messages reach the callback serialised, and only through `poll`.
        """
        self.publishers: list[TopicEndpointInfo] = []
        #: Messages known to be lost on the way. Humble cannot tell.
        self.missed = 0
        #: When a message last came, or else when a publisher appeared, by time.monotonic().
        self.last_heard = time.monotonic()
        self._node = node
        self._channels = channels
        self._callback = callback
        self._depth = depth
        self._latched = latched
        self._polled = polled
        self._sequence: int | None = None
        policies = _Policies(ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
        self._subscribe(channels[0], policies)
        self.refresh()

    @property
    def topic(self) -> str:
        """The topic that it listens to at present."""
        return self._channel.topic

    @property
    def reliable(self) -> bool:
        """Whether the subscription is reliable at present."""
        return self._policies.reliability == ReliabilityPolicy.RELIABLE

    def refresh(self) -> None:
        """Look at the publishers, and subscribe anew if they need other policies."""
        for channel in self._channels:
            if publishers := channel.publishers(self._node):
                break
        if publishers and not self.publishers:
            self.last_heard = time.monotonic()
        if [p.endpoint_gid for p in publishers] != [p.endpoint_gid for p in self.publishers]:
            self._sequence = None
        self.publishers = publishers
        profiles = [info.qos_profile for info in publishers]
        reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in profiles)
        kept = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in profiles)
        latched = kept and self._latched
        policies = _Policies(
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        if publishers and (channel, policies) != (self._channel, self._policies):
            self._node.destroy_subscription(self._subscription)
            self._subscribe(channel, policies)

    def poll(self) -> None:
        """Hand over all that has arrived. Any thread may, but not during `refresh`."""
        for data, info in take_all(self._subscription):
            self._receive_with_info(data, info)

    def _subscribe(self, channel: InputChannel, policies: _Policies) -> None:
        self._channel = channel
        self._policies = policies
        self._subscription = self._node.create_subscription(
            channel.message_type,
            channel.topic,
            self._receive_with_info if _HAS_MESSAGE_INFO else self._receive,
            QoSProfile(
                depth=self._depth, reliability=policies.reliability, durability=policies.durability
            ),
            # rclpy's warning of incompatible policies would be out of date a moment later.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            callback_group=NeverExecuted() if self._polled else None,
            raw=self._polled,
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

    def explain_silence(self, name: str) -> str:
        """The likeliest reason why no image arrives on the input `name`, and what to do."""
        if self.publishers:
            return (
                f"{self.topic} has a publisher, but no frame arrives. Unless the camera has "
                "stopped, the usual cause is that DDS loses frames over 0.5 MB, above all "
                "best-effort ones. On Fast DDS, start the publisher with a larger shared-memory "
                "segment, as in ffd_ros's config/fastdds.xml (see docs/troubleshooting.md)"
            )
        offered = {
            topic: kind
            for topic, kinds in self._node.get_topic_names_and_types()
            if set(kinds) & set(IMAGE_TYPES) and not is_our_output(topic)
            for kind in {info.topic_type for info in self._node.get_publishers_info_by_topic(topic)}
        }
        wanted = {channel.type_name for channel in self._channels}
        for topic in (self.topic, f"{self.topic}/compressed", base_topic(self.topic)):
            if topic in offered and offered[topic] not in wanted:
                transport = "raw" if offered[topic] == IMAGE_TYPES[0] else "compressed"
                return (
                    f"{topic} carries {offered[topic]}: start this node with transport:={transport}"
                )
        if (packed := f"{self.topic}/zstd") in offered:
            return f"only {packed} has a publisher: remap `{name}` to that"
        others = ", ".join(sorted(offered)[:_MOST_TOPICS_LISTED])
        if others:
            return f"no publisher on {self.topic}; remap `{name}` to one of: {others}"
        return (
            f"no publisher on {self.topic} or any image topic; check the driver and ROS_DOMAIN_ID"
        )
