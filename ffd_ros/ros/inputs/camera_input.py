"""The camera input of both nodes: subscribe, pair, queue and decode."""

from __future__ import annotations

import functools
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.pairing import Pairing
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.cameras.topics import base_topic, names_rectified_image
from ffd_ros.images.encodings import decode
from ffd_ros.images.masks import MaskFile
from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.ros.diagnostics import (
    Diagnostics,
    Status,
    ThrottledLog,
    steady_timer,
)
from ffd_ros.ros.inputs.accounting import SILENCE_SECONDS, FrameAccount
from ffd_ros.ros.inputs.camera_info import CameraInfoInput
from ffd_ros.ros.inputs.settings import InputSettings, StereoSettings
from ffd_ros.ros.inputs.subscription import MatchedSubscription, resolve_info_topic
from ffd_ros.ros.parameters import Parameters, Snapshot
from ffd_ros.ros.worker import Worker
from ffd_ros.settings import Settings

_REFRESH_SECONDS = 0.2
# How long a left image waits for its right one, unless a later right one shows that it is lost.
_PARTNER_SECONDS = 0.3


@dataclass(frozen=True)
class Picture:
    """One decoded image."""

    message: Any
    pixels: np.ndarray  # a view of the message where its encoding allows
    camera: Camera


@dataclass(frozen=True)
class CameraFrame:
    """What a node works on."""

    main: Picture
    partner: Picture | None
    stereo: bool  # a right camera exists, whether or not this frame has its picture
    mask: np.ndarray | None
    settings: Snapshot


@dataclass(frozen=True)
class _Arrival:
    message: Any
    time: float
    settings: Snapshot


class _Side:
    """One camera's two topics."""

    def __init__(
        self, node: Node, name: str, settings: InputSettings, receive: Callable[[Any], None]
    ) -> None:
        topic = node.resolve_topic_name(name)
        compressed = settings.transport == "compressed" or topic != base_topic(topic)
        if compressed and topic == base_topic(topic):
            topic += "/compressed"
        self.info = CameraInfoInput(node, resolve_info_topic(node, name), settings.queue_size)
        message_type = CompressedImage if compressed else Image
        self.images = MatchedSubscription(
            node, message_type, topic, receive, settings.queue_size + 1
        )
        self._named_rectified = names_rectified_image(topic)

    def picture(self, message: Any, settings: InputSettings, stereo: bool) -> Picture:
        pixels = decode(message, settings.max_megapixels * 1e6)
        rectified = settings.rectification == "rectified" or (
            settings.rectification == "auto" and (stereo or self._named_rectified)
        )
        size = pixels.shape[1], pixels.shape[0]
        return Picture(message, pixels, self.info.camera(message.header.stamp, size, rectified))


class CameraInput:
    """Calls `process` with each frame, on a thread of its own, from `start` on.

    `process` returns how many points it published. If it or the decoding raises, the frame is
    counted and reported, and the next one is taken.
    """

    def __init__(
        self,
        node: Node,
        groups: tuple[type[Settings], ...],
        process: Callable[[CameraFrame], int],
        points_name: str,
        checks: Mapping[str, Callable[[Any], object]] | None = None,
    ) -> None:
        """`groups` are the node's own settings; with StereoSettings, right/image is heard too."""
        self._node, self._process = node, process
        self._may_be_stereo = StereoSettings in groups
        self._load_mask = functools.lru_cache(maxsize=2)(MaskFile)
        checks = {"mask": self._check_mask, **(checks or {})}
        self._parameters = Parameters(node, *groups, InputSettings, checks=checks)
        self.queue_size = self._parameters.current()[InputSettings].queue_size
        #: Outputs are reliable, and keep this many messages: a slow reader misses some, and
        #: never stalls the node.
        self.output_depth = max(self.queue_size, 10)
        self.diagnostics = Diagnostics(node)
        self.warn = ThrottledLog(node)
        self._account = FrameAccount(points_name)
        self._compile()

    def _compile(self) -> None:
        """Before anything subscribes, so that no frame waits for the compiler."""
        logger, began = self._node.get_logger(), time.monotonic()
        logger.info("preparing kernels; the first start compiles them, later ones use the cache")
        how = "loaded from the cache" if compile_kernels("ffd_ros") else "compiled"
        logger.info(f"kernels {how} in {time.monotonic() - began:.1f} s, before subscribing")

    def start(self) -> None:
        """Subscribe."""
        settings = self._parameters.current()[InputSettings]
        self._worker = Worker("ffd_frames", self._work, self.queue_size)
        self._pairing: Pairing[_Arrival, Any] = Pairing(self.queue_size + 8)
        self._left = _Side(self._node, "image", settings, self._receive)
        self._right = None
        if self._may_be_stereo:
            self._right = _Side(self._node, "right/image", settings, self._receive_right)
        steady_timer(self._node, _REFRESH_SECONDS, self._refresh)
        self.diagnostics.add("input", self._input_status)
        self.diagnostics.add("calibration", self._left.info.status)
        if self._right:
            self.diagnostics.add("right calibration", self._right.info.status)
        self.diagnostics.add("processing", self._account.processing_status)
        self._node.get_logger().info(f"listening on {self._left.images.topic}")

    def close(self) -> None:
        """Finish the frame in hand, and stop."""
        self._worker.close()

    def _check_mask(self, path: str) -> None:
        if path:
            MaskFile(path)  # before the cache is cleared, so that a refusal changes nothing
            self._load_mask.cache_clear()
            self._load_mask(path)

    # On the executor's thread.

    def _refresh(self) -> None:
        for side in filter(None, (self._left, self._right)):
            side.info.subscription.refresh()
            side.images.refresh()
        if self._pairing.waiting:
            self._release_pairs()

    def _receive(self, message: Any) -> None:
        arrival = _Arrival(message, self._account.received(), self._parameters.current())
        if self._right:
            self._pairing.add_main(stamp_nanoseconds(message.header.stamp), arrival)
            self._release_pairs()
        else:
            self._worker.submit((arrival, None))

    def _receive_right(self, message: Any) -> None:
        self._pairing.add_partner(stamp_nanoseconds(message.header.stamp), message)
        self._release_pairs()

    def _release_pairs(self) -> None:
        assert self._right
        now, right = time.monotonic(), self._right.images
        expected = right.publishers and now - right.last_heard < SILENCE_SECONDS
        tolerance = round(self._parameters.current()[StereoSettings].stereo_tolerance * 1e9)
        for pair in self._pairing.take(
            tolerance, lambda left: not expected or now - left.time > _PARTNER_SECONDS
        ):
            self._worker.submit(pair)

    def _input_status(self) -> Status:
        return self._account.input_status(self._left.images, self._worker.dropped)

    # On the worker's thread.

    def _work(self, pair: tuple[_Arrival, Any]) -> None:
        try:
            self._account.processed(pair[0].time, self._process(self._decode(*pair)))
        except Exception as error:
            cause = str(error) if isinstance(error, ValueError) else traceback.format_exc(-3)
            self._account.rejected(f"frame dropped: {cause}")
            self.warn(f"frame dropped: {cause}")

    def _decode(self, arrival: _Arrival, right_message: Any) -> CameraFrame:
        message, settings = arrival.message, arrival.settings[InputSettings]
        stereo = bool(right_message or (self._right and self._right.images.publishers))
        left, right = self._left.picture(message, settings, stereo), None
        if self._right and right_message:
            try:
                right = self._right.picture(right_message, settings, stereo)
            except ValueError as error:
                self.warn(f"right image dropped: {error}")
        width, height = left.camera.width, left.camera.height
        self.diagnostics.hardware_id = message.header.frame_id
        self._account.decoded(message, width, height)
        mask = self._mask(settings.mask, width, height) if settings.mask else None
        return CameraFrame(left, right, stereo, mask, arrival.settings)

    def _mask(self, path: str, width: int, height: int) -> np.ndarray:
        mask = self._load_mask(path)
        if mask.size != (width, height):
            self.warn(f"mask of {mask.size[0]}x{mask.size[1]} is stretched to {width}x{height}")
        return mask.fit(width, height)
