"""~/overlay and ~/overlay/compressed, drawn only while someone subscribes."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from ffd_ros.images.intensity import Range
from ffd_ros.ros.diagnostics import ThrottledLog
from ffd_ros.ros.inputs.camera_input import Picture
from ffd_ros.ros.outputs.colour import colour_picture
from ffd_ros.ros.outputs.messages import compressed_message, image_message
from ffd_ros.ros.worker import Worker

Draw = Callable[[np.ndarray], None]

# The cloud has just been published; its subscribers get the processor first.
_COURTESY_SECONDS = 0.003


class Overlay:
    """Draws on a thread of its own, and skips frames rather than delay keypoints.

    Its priority stays normal: starved while it holds the GIL, it would stall the whole node.
    """

    def __init__(self, node: Node) -> None:
        self._raw = node.create_publisher(Image, "~/overlay", 2)
        self._compressed = node.create_publisher(CompressedImage, "~/overlay/compressed", 2)
        self._warn = ThrottledLog(node)
        self._worker = Worker("ffd_overlay", self._publish, 1)

    @property
    def wanted(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self._raw.get_subscription_count() or self._compressed.get_subscription_count())

    def show(self, picture: Picture, value_range: Range | None, draw: Draw) -> None:
        """Publish the picture, soon, after `draw` has drawn on it."""
        self._worker.submit((picture, value_range, draw))

    def close(self) -> None:
        """Finish the picture in hand, and stop."""
        self._worker.close()

    def _publish(self, job: tuple[Picture, Range | None, Draw]) -> None:
        picture, value_range, draw = job
        time.sleep(_COURTESY_SECONDS)
        try:
            canvas = colour_picture(picture.message, picture.pixels, value_range)
            draw(canvas)
            if self._raw.get_subscription_count():
                self._raw.publish(image_message(canvas, picture.message.header))
            if self._compressed.get_subscription_count():
                self._compressed.publish(compressed_message(canvas, picture.message.header))
        except Exception as error:
            self._warn(f"overlay not drawn: {error}")
