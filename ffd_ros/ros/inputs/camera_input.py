"""The way of a frame into a node: subscribe, pair, queue and decode."""

from __future__ import annotations

import contextlib
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from rclpy.node import Node

from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.detection.detector import Detector, kernels_for
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.images.depth_units import in_metres
from ffd_ros.images.settings import DepthSettings
from ffd_ros.ros.diagnostics import Diagnostics, ThrottledLog, steady_timer
from ffd_ros.ros.inputs.accounting import FrameAccount
from ffd_ros.ros.inputs.camera_info import CameraInfoInput
from ffd_ros.ros.inputs.camera_topics import CameraTopics
from ffd_ros.ros.inputs.mask import MaskInput
from ffd_ros.ros.inputs.optical_frame import OpticalFrame
from ffd_ros.ros.inputs.partners import Arrival, Partners
from ffd_ros.ros.inputs.polling import REFRESH_SECONDS
from ffd_ros.ros.inputs.settings import InputSettings
from ffd_ros.ros.inputs.subscription import ImageMessage
from ffd_ros.ros.inputs.tf_listener import TfListener
from ffd_ros.ros.parameters import Parameters, ParameterValues
from ffd_ros.ros.preparation import preparing
from ffd_ros.ros.worker import Worker


@dataclass(frozen=True)
class Delivery:
    """A frame, and what a node needs to answer it."""

    frame: Frame
    message: ImageMessage  # of the main picture
    mask: np.ndarray | None
    settings: ParameterValues
    #: Where the two calibrations came from, for the node to say what it made of them.
    info: CameraInfoInput
    partner_info: CameraInfoInput | None


class CameraInput:
    """Subscribes, and calls `process` with each frame on a thread of its own.

    `process` returns how many points it published. If it or the decoding raises, the frame is
    counted and reported, and the next one is taken.
    """

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        diagnostics: Diagnostics,
        listener: TfListener,
        mask: MaskInput,
        process: Callable[[Delivery], int],
        points_name: str,
        partners: Sequence[Partner] = (),
    ) -> None:
        """`partners` are the kinds of second camera to listen for, in order of preference."""
        settings = parameters.current()[InputSettings]
        self._node = node
        self._parameters = parameters
        self._diagnostics = diagnostics
        self._mask = mask
        self._process = process
        self._warn = ThrottledLog(node)
        self._account = FrameAccount(points_name)
        self.optical_frame = OpticalFrame(node, listener)
        self._worker = Worker("ffd_frames", self._work, settings.queue_size, diagnostics.failures)
        self._main = CameraTopics(node, None, settings, self._receive)
        self._partners = Partners(node, partners, settings, self._worker.submit)
        self._publishers_known = False
        steady_timer(node, REFRESH_SECONDS, self._refresh)
        images = self._main.images
        diagnostics.add("input", lambda: self._account.input_status(images, self._worker.dropped))
        diagnostics.add("partner", self._partners.status)
        diagnostics.add("calibration", self._main.info.status)
        for camera in self._partners.cameras:
            if camera.kind is Partner.RIGHT:
                diagnostics.add("right calibration", camera.info.status)
        diagnostics.add("frame", self.optical_frame.status)
        diagnostics.add("processing", self._account.processing_status)
        node.get_logger().info(f"listening on {images.topic}")

    def close(self) -> None:
        """Finish the frame in hand, and stop."""
        self._worker.close()

    @contextlib.contextmanager
    def preparing(self, purpose: str) -> Iterator[None]:
        """Log the wait, and the frames that it costs, while `process` prepares further kernels."""
        before = self._worker.dropped
        with preparing(self._node, purpose):
            yield
        if dropped := self._worker.dropped - before:
            self._node.get_logger().info(
                f"{dropped} frames were dropped meanwhile; a larger queue_size would keep them"
            )

    def prepare_detection(self, settings: DetectorSettings) -> None:
        """Prepare the kernels of other settings. `process` calls this when the settings change."""
        if any(each.dispatcher is None for each in kernels_for(settings)):
            with self.preparing(f"the {settings.profile} profile"):
                Detector.of(settings)

    # On the executor's thread.

    def _refresh(self) -> None:
        self._main.refresh()
        self._partners.refresh()
        self._publishers_known &= bool(self._main.images.publishers)
        self.optical_frame.refresh(self._parameters.current()[InputSettings].optical_frame)

    def _receive(self, message: ImageMessage) -> None:
        if not self._publishers_known:  # a camera's first frame may beat the next refresh
            self._publishers_known = True
            self._main.info.subscription.refresh()
            self._partners.follow_publishers()
        self._partners.add(Arrival(message, self._account.received(), self._parameters.current()))

    # On the worker's thread.

    def _work(self, arrival: Arrival) -> None:
        try:
            self._account.processed(arrival.time, self._process(self._decode(arrival)))
        except Exception as error:
            cause = str(error) if isinstance(error, ValueError) else traceback.format_exc(-3)
            self._account.rejected(f"frame dropped: {cause}")
            self._warn(f"frame dropped: {cause}")

    def _decode(self, arrival: Arrival) -> Delivery:
        message = arrival.message
        settings = arrival.settings[InputSettings]
        stamp = stamp_nanoseconds(message.header.stamp)
        partner_camera = arrival.partner_camera
        self.optical_frame.rename(message, arrival.partner, settings.optical_frame)
        main = self._main.picture(message, settings)
        frame = Frame(
            stamp=stamp,
            main=main,
            partner=self._partner(arrival, stamp),
            partner_kind=partner_camera.kind if partner_camera else None,
        )
        self._diagnostics.hardware_id = main.frame_id
        width, height = main.size
        self._account.decoded(message, width, height)
        return Delivery(
            frame=frame,
            message=message,
            mask=self._mask.fitted(settings.mask, width, height),
            settings=arrival.settings,
            info=self._main.info,
            partner_info=partner_camera.info if partner_camera else None,
        )

    def _partner(self, arrival: Arrival, stamp: int) -> Picture | None:
        message = arrival.partner
        camera = arrival.partner_camera
        if message is None or camera is None:
            return None
        try:
            delay = stamp_nanoseconds(message.header.stamp) - stamp
            picture = camera.picture(message, arrival.settings[InputSettings], delay)
        except ValueError as error:
            cause = f"{camera.name.replace('/', ' ')} dropped: {error}"
            self._account.note(cause)
            self._warn(cause)
            return None
        if unit := arrival.settings[DepthSettings].depth_unit:
            if camera.kind is Partner.DEPTH:
                return replace(picture, pixels=in_metres(picture.pixels, unit))
            self._node.get_logger().warning(
                "depth_unit is not used: depths come from the right image", once=True
            )
        return picture
