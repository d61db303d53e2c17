"""ffd_detector: images in, keypoints and an overlay out."""

from __future__ import annotations

import time
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ffd_ros.detection.detector import Detector
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.descriptors import DescriptorSettings
from ffd_ros.features.drawing import draw_keypoints
from ffd_ros.images.intensity import measure_range
from ffd_ros.ros.clouds import keypoint_cloud
from ffd_ros.ros.inputs.camera_input import CameraFrame, CameraInput
from ffd_ros.ros.inputs.settings import InputSettings
from ffd_ros.ros.outputs.overlay import Overlay


class DetectorNode(Node):
    """Keyword arguments go to rclpy's Node."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_detector", **options)
        groups = DetectorSettings, DescriptorSettings
        self._input = CameraInput(self, groups, self._process, "keypoints")
        self._detector = Detector()
        self._cloud = self.create_publisher(PointCloud2, "~/keypoints", self._input.output_depth)
        self._overlay = Overlay(self)
        self._input.start()

    def destroy_node(self) -> None:
        """Stop the threads, then the node."""
        self._input.close()
        self._overlay.close()
        super().destroy_node()

    def _process(self, frame: CameraFrame) -> int:
        picture, extras = frame.main, frame.settings[DescriptorSettings]
        if self._detector.settings is not frame.settings[DetectorSettings]:
            self._detector.settings = frame.settings[DetectorSettings]
        began = time.perf_counter()
        value_range = frame.settings[InputSettings].value_range or measure_range(picture.pixels)
        keypoints = self._detector.detect(picture.pixels, frame.mask, value_range)
        keypoints = extras.apply(picture.pixels, keypoints, value_range)
        milliseconds = 1000 * (time.perf_counter() - began)
        rays = picture.camera.rays(keypoints["x"], keypoints["y"])
        self._cloud.publish(keypoint_cloud(keypoints, rays, picture.message.header))
        if self._overlay.wanted:
            self._overlay.show(
                picture, value_range, lambda canvas: draw_keypoints(canvas, keypoints, milliseconds)
            )
        return len(keypoints)
