"""ffd_player: publishes a folder, video, bag, webcam or the built-in scene as a camera."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

from ffd_ros.cameras.calibration import Calibration, load_calibration
from ffd_ros.cameras.frames import Frame, Picture
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.intensity import to_bgr, to_grey
from ffd_ros.recordings import SCENE, open_source
from ffd_ros.ros.diagnostics import ThrottledLog, steady_timer
from ffd_ros.ros.inputs.subscription import resolve_info_topic
from ffd_ros.ros.outputs.messages import camera_info_message, compressed_message, image_message
from ffd_ros.ros.parameters import Parameters
from ffd_ros.settings import Settings, setting

_LONGEST_PAUSE = 2.0
_SETTLING_SECONDS = 0.5  # for a subscriber's other topics to connect, and for last frames to land
_MOST_REMEMBERED_BYTES = 256 << 20


def _fixed(default: Any, description: str, choices: tuple[str, ...] = ()) -> Any:
    return setting(default, description, choices=choices, read_only=True)


@dataclass(frozen=True)
class PlayerSettings(Settings):
    """What is played, and how."""

    source: str = _fixed(SCENE, "Folder, image, video, bag, webcam number or device, or scene")
    rate: float = setting(0.0, "Frames a second; 0 follows the source's own times", (0, 10000))
    loop: bool = setting(False, "Start again at the end, instead of exiting")
    topic: str = _fixed("", "The image topic of a bag with several cameras")
    right_topic: str = _fixed("", "A bag's right image topic, if its name does not tell")
    stereo: bool = _fixed(True, "Also publish the right camera, if the source has one")
    calibration: str = _fixed("", "Calibration YAML file, in place of the source's")
    right_calibration: str = _fixed("", "The same for the right camera")
    frame_id: str = _fixed("", "The images' frame; by default a bag's, or camera_optical_frame")
    encoding: str = _fixed("auto", "Convert to this encoding", ("auto", "mono8", "bgr8", "rgb8"))
    stamps: str = _fixed("now", "Stamp with the clock, or the source's times", ("now", "source"))
    reliability: str = _fixed("reliable", "Of all topics", ("reliable", "best_effort"))
    wait_for_subscriber: bool = _fixed(True, "Hold the first frame until someone listens")


class _CameraOutput:
    """One camera's three topics."""

    def __init__(self, node: Node, prefix: str, settings: PlayerSettings, calibration: str) -> None:
        qos = QoSProfile(depth=10, reliability=ReliabilityPolicy[settings.reliability.upper()])
        topic = node.resolve_topic_name(f"{prefix}image")
        self._image = node.create_publisher(Image, topic, qos)
        self._compressed = node.create_publisher(CompressedImage, f"{topic}/compressed", qos)
        self._info = node.create_publisher(
            CameraInfo, resolve_info_topic(node, f"{prefix}image"), qos
        )
        self._calibration = load_calibration(calibration) if calibration else None
        self._settings, self._side = settings, prefix.replace("/", "_")

    @property
    def heard(self) -> bool:
        return any(p.get_subscription_count() for p in (self._image, self._compressed, self._info))

    def prepare(self, view: Picture) -> list[tuple[Any, Any]]:
        """Publishers with their messages, which share one header that is yet to be stamped."""
        frame_id = self._settings.frame_id or view.frame_id or f"camera_{self._side}optical_frame"
        header, (height, width) = Header(frame_id=frame_id), view.pixels.shape[:2]
        calibration = self._calibration or view.calibration or Calibration(width, height)
        messages = [(self._info, camera_info_message(calibration, header))]
        if self._image.get_subscription_count():
            messages.append((self._image, _encoded(view.pixels, header, self._settings.encoding)))
        if self._compressed.get_subscription_count():
            messages.append((self._compressed, compressed_message(view.pixels, header)))
        return messages


def _encoded(pixels: np.ndarray, header: Header, encoding: str) -> Image:
    if encoding == "auto":
        return image_message(pixels, header)
    pixels = to_grey(pixels) if encoding == "mono8" else to_bgr(pixels)
    pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if encoding == "rgb8" else pixels
    return image_message(pixels, header, encoding)


class PlayerNode(Node):
    """Keyword arguments go to rclpy's Node. `exit_code` is set when the source has ended."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_player", **options)
        self.exit_code: int | None = None
        self._declared = Parameters(self, PlayerSettings)
        settings = self._settings = self._declared.current()[PlayerSettings]
        self._source = open_source(
            settings.source, settings.topic, settings.right_topic, settings.stereo
        )
        self._outputs = [_CameraOutput(self, "", settings, settings.calibration)]
        if self._source.partner_kind:
            self._outputs.append(
                _CameraOutput(self, "right/", settings, settings.right_calibration)
            )
        steady_timer(self, 0.1, self._read_parameters)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="ffd_player", daemon=True)
        self._thread.start()

    def destroy_node(self) -> None:
        """Stop playing, then the node."""
        self._stopped.set()
        self._thread.join(2)  # a webcam that was unplugged may never return
        super().destroy_node()

    def _read_parameters(self) -> None:
        self._settings = self._declared.current()[PlayerSettings]

    def _run(self) -> None:
        try:
            if self._settings.wait_for_subscriber:
                self.get_logger().info(f"{self._settings.source}: waiting for a subscriber")
                while not (self._outputs[0].heard or self._stopped.wait(0.02)):
                    pass
                self._stopped.wait(_SETTLING_SECONDS)
            self.get_logger().info(f"played {self._play()} frames")
            self._stopped.wait(_SETTLING_SECONDS)
            self.exit_code = 0
        except Exception as error:  # the node must not outlive this thread in silence
            self.get_logger().error(str(error))
            self.exit_code = 1

    def _play(self) -> int:
        count, due, last_stamp, pause = 0, time.monotonic(), None, 0.1
        for frame in self._frames():
            views = zip(self._outputs, (frame.main, frame.partner), strict=False)
            messages = [pair for output, view in views if view for pair in output.prepare(view)]
            if self._settings.rate:
                pause = 1 / self._settings.rate
            elif self._source.live:
                pause = 0
            elif last_stamp is not None and frame.stamp > last_stamp:
                pause = min((frame.stamp - last_stamp) / NANOSECONDS, _LONGEST_PAUSE)
            # Falling behind by more than a frame is not made up for with a burst.
            due = max(due + pause, time.monotonic() - pause) if count else time.monotonic()
            if self._source.live and time.monotonic() < due - pause / 2:
                due -= pause  # a live frame is skipped, since waiting would make the next one stale
                continue
            if self._stopped.wait(0 if self._source.live else due - time.monotonic()):
                break
            own = self._settings.stamps == "source"
            stamp = frame.stamp if own else self.get_clock().now().nanoseconds
            for publisher, message in messages:
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, NANOSECONDS)
                publisher.publish(message)
            count, last_stamp = count + 1, frame.stamp
        return count

    def _frames(self) -> Iterator[Frame]:
        """Every frame, lap after lap. A short source is decoded only once."""
        warn = ThrottledLog(self)
        remembered: list[Frame] = []
        while True:
            lap: list[Frame] = []
            size = 0
            for frame in remembered or self._source.frames(warn):
                size += frame.main.pixels.nbytes * (2 if frame.partner else 1)
                if self._settings.loop and size <= _MOST_REMEMBERED_BYTES:
                    lap.append(frame)
                yield frame
            if not size:
                raise ValueError(f"{self._settings.source} gave no frame that could be read")
            if not self._settings.loop:
                return
            remembered = lap if len(lap) == self._source.count else []
