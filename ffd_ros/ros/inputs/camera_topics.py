"""One camera's image topic and camera_info, and the pictures that they give."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from ffd_ros.cameras.frames import Partner, Picture
from ffd_ros.cameras.topics import base_topic, named_rectification
from ffd_ros.images.depth import decode_depth
from ffd_ros.images.encodings import decode
from ffd_ros.ros.inputs.camera_info import CameraInfoInput
from ffd_ros.ros.inputs.settings import InputSettings
from ffd_ros.ros.inputs.subscription import (
    ImageMessage,
    InputChannel,
    MatchedSubscription,
    is_remapped,
    resolve_info_topic,
)


def input_name(kind: Partner | None) -> str:
    """The topic of the main camera, or of a partner, before remapping."""
    return f"{kind.value}/image" if kind else "image"


def image_channels(node: Node, kind: Partner | None, transport: str) -> list[InputChannel]:
    """Where a camera's images may come from, best first."""
    topic = node.resolve_topic_name(input_name(kind))
    if topic != base_topic(topic):
        return [InputChannel(topic, CompressedImage)]
    suffix = "compressedDepth" if kind is Partner.DEPTH else "compressed"
    channels = [InputChannel(topic, Image), InputChannel(f"{topic}/{suffix}", CompressedImage)]
    if transport == "compressed":
        channels.reverse()
    # Many set-ups compress only one of image and depth.
    return channels if kind is Partner.DEPTH else channels[:1]


def is_expected(node: Node, kind: Partner) -> bool:
    """Whether the user has named such a partner's topic, or one publishes already."""
    transports = InputSettings.specs()["transport"].choices
    channels = {channel for each in transports for channel in image_channels(node, kind, each)}
    return is_remapped(node, input_name(kind)) or any(each.publishers(node) for each in channels)


class CameraTopics:
    """The main camera, whose `kind` is None, or a partner."""

    def __init__(
        self,
        node: Node,
        kind: Partner | None,
        settings: InputSettings,
        receive: Callable[[ImageMessage], None],
    ) -> None:
        self.kind = kind
        self.name = input_name(kind)
        self.remapped = is_remapped(node, self.name)
        self.info = CameraInfoInput(node, resolve_info_topic(node, self.name), settings.queue_size)
        channels = image_channels(node, kind, settings.transport)
        self.images = MatchedSubscription(node, channels, receive, settings.queue_size + 1)
        self._decode = decode_depth if kind is Partner.DEPTH else decode
        self._rectified = named_rectification(self.images.topic, kind is Partner.DEPTH)

    def refresh(self) -> None:
        """Follow the publishers of both topics."""
        self.info.subscription.refresh()
        self.images.refresh()

    def picture(self, message: ImageMessage, settings: InputSettings, delay: int = 0) -> Picture:
        """A view of the message where its encoding allows; ValueError if it holds no picture."""
        pixels = self._decode(message, settings.max_megapixels * 1e6)
        size = pixels.shape[1], pixels.shape[0]
        calibration = self.info.calibration(message.header.stamp, size)
        return Picture(pixels, calibration, message.header.frame_id, self._rectified, delay)
