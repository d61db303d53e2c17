"""~/overlay and ~/overlay/compressed, drawn only while someone subscribes."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from ffd_ros.images.intensity import Range
from ffd_ros.ros.diagnostics import Failures
from ffd_ros.ros.inputs.camera_input import Delivery
from ffd_ros.ros.inputs.subscription import ImageMessage
from ffd_ros.ros.outputs.colour import colour_picture
from ffd_ros.ros.outputs.messages import compressed_message, image_message
from ffd_ros.ros.worker import Worker

Draw = Callable[[np.ndarray], None]

# The cloud has just been published; its subscribers get the processor first.
_COURTESY_SECONDS = 0.003


class _OverlayJob(NamedTuple):
    message: ImageMessage
    pixels: np.ndarray
    value_range: Range | None
    draw: Draw


class Overlay:
    """Draws on a thread of its own, and skips frames rather than delay keypoints.

    Its priority stays normal: starved while it holds the GIL, it would stall the whole node.
    """

    def __init__(self, node: Node, failures: Failures) -> None:
        self._raw = node.create_publisher(Image, "~/overlay", 2)
        self._compressed = node.create_publisher(CompressedImage, "~/overlay/compressed", 2)
        self._worker = Worker("ffd_overlay", self._publish, 1, failures)

    @property
    def wanted(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self._raw.get_subscription_count() or self._compressed.get_subscription_count())

    def show(self, delivery: Delivery, value_range: Range | None, draw: Draw) -> None:
        """Publish the main picture, soon, after `draw` has drawn on it."""
        self._worker.submit(
            _OverlayJob(delivery.message, delivery.frame.main.pixels, value_range, draw)
        )

    def close(self) -> None:
        """Finish the picture in hand, and stop."""
        self._worker.close()

    def _publish(self, job: _OverlayJob) -> None:
        time.sleep(_COURTESY_SECONDS)
        canvas = colour_picture(job.message, job.pixels, job.value_range)
        job.draw(canvas)
        if self._raw.get_subscription_count():
            self._raw.publish(image_message(canvas, job.message.header))
        if self._compressed.get_subscription_count():
            self._compressed.publish(compressed_message(canvas, job.message.header))
