"""The player's topics: a frame as the messages that a camera's driver would send."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import cv2
import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.intensity import to_bgr, to_grey
from ffd_ros.recordings.plain_calibrations import PlainCalibrations
from ffd_ros.ros.inputs.subscription import resolve_info_topic
from ffd_ros.ros.nodes.player_imu import PlayerImu
from ffd_ros.ros.nodes.player_wheels import PlayerWheels
from ffd_ros.ros.outputs.messages import (
    byte_array,
    camera_info_message,
    compressed_message,
    image_message,
)

#: What compressed_depth_image_transport puts before a PNG. Only 32FC1 makes use of it.
_DEPTH_HEADER = struct.pack("<iff", 0, 0, 0)


class Outgoing(NamedTuple):
    """A message that is yet to be stamped, `delay` nanoseconds after its frame."""

    publisher: Publisher
    message: Any
    delay: int


class _CameraPublishers:
    """One picture's three topics."""

    def __init__(self, node: Node, kind: Partner | None, qos: QoSProfile) -> None:
        name = f"{kind.value}/image" if kind else "image"
        self._depth = kind is Partner.DEPTH
        topic = node.resolve_topic_name(name)
        compressed = f"{topic}/compressedDepth" if self._depth else f"{topic}/compressed"
        self._image = node.create_publisher(Image, topic, qos)
        self._compressed = node.create_publisher(CompressedImage, compressed, qos)
        self._info = node.create_publisher(CameraInfo, resolve_info_topic(node, name), qos)

    @property
    def heard(self) -> bool:
        return any(p.get_subscription_count() for p in (self._image, self._compressed, self._info))

    def prepare(self, view: Picture, frame_id: str, encoding: str) -> list[Outgoing]:
        header = Header(frame_id=frame_id)
        pixels = view.pixels
        calibration = view.calibration or Calibration(*view.size)
        messages = [(self._info, camera_info_message(calibration, header))]
        if self._image.get_subscription_count():
            encode = _depth_message if self._depth else _encoded
            messages.append((self._image, encode(pixels, header, encoding)))
        if self._compressed.get_subscription_count():
            compress = _compressed_depth_message if self._depth else compressed_message
            messages.append((self._compressed, compress(pixels, header)))
        delay = view.delay if self._depth else 0
        return [Outgoing(publisher, message, delay) for publisher, message in messages]


class PlayerTopics:
    """`image` and `camera_info`, and the same under `right/` or `depth/`."""

    def __init__(
        self,
        node: Node,
        kind: Partner | None,
        frame_id: str,
        encoding: str,
        reliability: str,
        imu: PlayerImu | None = None,
        wheels: PlayerWheels | None = None,
    ) -> None:
        qos = QoSProfile(depth=10, reliability=ReliabilityPolicy[reliability.upper()])
        self._main = _CameraPublishers(node, None, qos)
        self._partner = _CameraPublishers(node, kind, qos) if kind else None
        self._frame_id = frame_id
        self._encoding = encoding
        self.imu = imu
        self._wheels = wheels
        self._plain = PlainCalibrations()
        self._logger = node.get_logger()

    @property
    def heard(self) -> bool:
        """Whether any topic has a subscriber."""
        return any(each and each.heard for each in (self._main, self._partner, self.imu))

    def prepare(self, frame: Frame) -> list[Outgoing]:
        """The messages that someone listens to."""
        if frame.partner and frame.main.calibration is None:
            self._logger.warning(
                "the source has no calibration, which odometry needs: set the parameter "
                "calibration, or put the file in the folder as camera.yaml",
                once=True,
            )
        main, partner = self._plain.pictures(frame)
        frame_id = self._frame_id or main.frame_id or "camera_optical_frame"
        messages = self._main.prepare(main, frame_id, self._encoding)
        if self.imu:
            self.imu.mount(frame, frame_id)
        if self._wheels:
            self._wheels.mount(frame, frame_id)
        if partner and self._partner:
            if frame.partner_kind is Partner.RIGHT:
                frame_id = self._frame_id or partner.frame_id or "camera_right_optical_frame"
            elif partner.frame_id not in ("", main.frame_id):
                frame_id = partner.frame_id  # it is not registered, which must not be hidden
            messages += self._partner.prepare(partner, frame_id, self._encoding)
        return messages

    def publish(
        self, frame: Frame, messages: list[Outgoing], stamp: int, haste: float = 1.0
    ) -> None:
        """Stamp and send a frame's messages, with their delays multiplied by `haste`."""
        if self._wheels:
            self._wheels.play(frame, stamp)
        for publisher, message, delay in messages:
            own = max(stamp + round(delay * haste), 0)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(own, NANOSECONDS)
            publisher.publish(message)


def _encoded(pixels: np.ndarray, header: Header, encoding: str) -> Image:
    if encoding == "auto":
        return image_message(pixels, header)
    pixels = to_grey(pixels) if encoding == "mono8" else to_bgr(pixels)
    pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if encoding == "rgb8" else pixels
    return image_message(pixels, header, encoding)


def _depth_message(depths: np.ndarray, header: Header, _: str) -> Image:
    return image_message(depths, header, "16UC1" if depths.dtype == np.uint16 else "32FC1")


def _compressed_depth_message(depths: np.ndarray, header: Header) -> CompressedImage:
    """Pack depths as millimetres, which are finer and reach further than quantised floats."""
    if depths.dtype != np.uint16:
        depths = np.where((depths > 0) & (depths < 65.535), depths, 0)
        depths = np.rint(1000 * depths).astype(np.uint16)
    message = CompressedImage(header=header, format="16UC1; compressedDepth png")
    data = _DEPTH_HEADER + cv2.imencode(".png", depths)[1].tobytes()
    message.data = byte_array(np.frombuffer(data, np.uint8))
    return message
