"""ffd_detector: images in, keypoints and an overlay out."""

from __future__ import annotations

import time
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ffd_ros.detection.detector import Detector
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.descriptors import describe_as_set, prepare_describing
from ffd_ros.features.drawing import draw_keypoints
from ffd_ros.features.settings import DescriptorSettings
from ffd_ros.images.intensity import measure_range
from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.ros.clouds import keypoint_cloud
from ffd_ros.ros.diagnostics import Diagnostics, ThrottledLog
from ffd_ros.ros.inputs.camera_input import CameraInput, Delivery
from ffd_ros.ros.inputs.mask import MaskInput
from ffd_ros.ros.inputs.settings import InputSettings
from ffd_ros.ros.inputs.tf_listener import TfListener
from ffd_ros.ros.nodes.settings import DETECTOR_GROUPS
from ffd_ros.ros.outputs.overlay import Overlay
from ffd_ros.ros.parameters import Parameters
from ffd_ros.ros.preparation import preparing


class DetectorNode(Node):
    """Keyword arguments go to rclpy's Node."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_detector", **options)
        warn = ThrottledLog(self)
        mask = MaskInput(warn)
        parameters = Parameters(self, *DETECTOR_GROUPS, checks={"mask": mask.check})
        settings = parameters.current()
        with preparing(self, "detection"):
            self._detector = Detector.of(settings[DetectorSettings])
            prepare_describing(settings[DescriptorSettings])
            compile_kernels("ffd_ros.cameras.distortion")
        self._prepared = {settings[DescriptorSettings], DescriptorSettings()}
        depth = settings[InputSettings].output_depth
        self._cloud = self.create_publisher(PointCloud2, "~/keypoints", depth)
        diagnostics = Diagnostics(self)
        self._overlay = Overlay(self, diagnostics.failures)
        listener = TfListener(self, warn)
        self._input = CameraInput(
            self,
            parameters,
            diagnostics,
            listener,
            mask,
            process=self._process,
            points_name="keypoints",
        )

    def destroy_node(self) -> None:
        """Stop the threads, then the node."""
        self._input.close()
        self._overlay.close()
        super().destroy_node()

    def _process(self, delivery: Delivery) -> int:
        picture = delivery.frame.main
        settings = delivery.settings
        extras = self._prepare(settings[DescriptorSettings])
        if self._detector.settings is not settings[DetectorSettings]:
            self._input.prepare_detection(settings[DetectorSettings])
            self._detector.settings = settings[DetectorSettings]
        began = time.perf_counter()
        fixed_range = settings[InputSettings].value_range
        value_range = fixed_range or measure_range(picture.pixels, delivery.mask)
        keypoints = self._detector.detect(picture.pixels, delivery.mask, value_range)
        keypoints = describe_as_set(picture.pixels, keypoints, extras, value_range)
        milliseconds = 1000 * (time.perf_counter() - began)
        camera = delivery.info.use_alone(picture, settings[InputSettings].rectification)
        rays = camera.rays(keypoints["x"], keypoints["y"])
        self._cloud.publish(keypoint_cloud(keypoints, rays, delivery.message.header))
        if self._overlay.wanted:
            self._overlay.show(
                delivery,
                value_range,
                lambda canvas: draw_keypoints(canvas, keypoints, milliseconds),
            )
        return len(keypoints)

    def _prepare(self, extras: DescriptorSettings) -> DescriptorSettings:
        if extras not in self._prepared:
            with self._input.preparing("describing keypoints"):
                prepare_describing(extras)
            self._prepared.add(extras)
        return extras
