"""ffd_player: publishes a folder, video, bag, webcam or the built-in scene as a camera."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.settings import LARGEST_DEPTH_UNIT
from ffd_ros.recordings import SCENE, SCENES, open_source
from ffd_ros.recordings.prefetch import prefetched
from ffd_ros.ros.diagnostics import ThrottledLog, steady_timer
from ffd_ros.ros.nodes.player_imu import PlayerImu
from ffd_ros.ros.nodes.player_topics import PlayerTopics
from ffd_ros.ros.nodes.player_wheels import PlayerWheels, plays_wheels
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
    depth_topic: str = _fixed("", "A bag's depth topic, if its name does not tell")
    depth_unit: float = setting(
        0.0,
        "Metres for a depth of 1 in the source; 0 takes the source's usual unit",
        (0, LARGEST_DEPTH_UNIT),
        read_only=True,
    )
    stereo: bool = _fixed(True, "Also publish the right camera or the depth, if the source has one")
    calibration: str = _fixed(
        "", "Calibration file of one camera or both, in place of the source's"
    )
    right_calibration: str = _fixed("", "The same for the right camera")
    imu: bool = _fixed(True, "Also publish the IMU, if the source has one")
    imu_topic: str = _fixed("", "A bag's IMU topic, if its name does not tell")
    imu_calibration: str = _fixed("", "The IMU's calibration file, in place of the source's")
    wheels: bool = _fixed(True, "Also publish the wheels of a folder or scene, or of wheel_topic")
    wheel_topic: str = _fixed("", "The topic of a bag whose wheel odometry is to be published")
    frame_id: str = _fixed("", "The images' frame; by default a bag's, or camera_optical_frame")
    encoding: str = _fixed("auto", "Convert to this encoding", ("auto", "mono8", "bgr8", "rgb8"))
    stamps: str = _fixed("now", "Stamp with the clock, or the source's times", ("now", "source"))
    reliability: str = _fixed("reliable", "Of all topics", ("reliable", "best_effort"))
    wait_for_subscriber: bool = _fixed(True, "Hold the first frame until someone listens")


class PlayerNode(Node):
    """Keyword arguments go to rclpy's Node. `exit_code` is set when the source has ended."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_player", **options)
        self.exit_code: int | None = None
        self._declared = Parameters(self, PlayerSettings)
        settings = self._settings = self._declared.current()[PlayerSettings]
        self._source = open_source(
            settings.source,
            settings.topic,
            settings.right_topic,
            settings.stereo,
            depth_topic=settings.depth_topic,
            calibration=settings.calibration,
            right_calibration=settings.right_calibration,
            need_times=settings.stamps == "source" or not settings.rate,
            depth_unit=settings.depth_unit,
            imu=settings.imu,
            imu_topic=settings.imu_topic,
            imu_calibration=settings.imu_calibration,
            wheels=settings.wheels and plays_wheels(settings.source, settings.wheel_topic),
            wheel_topic=settings.wheel_topic,
        )
        for warning in self._source.warnings:
            self.get_logger().warning(warning)
        for problem in filter(None, (self._source.imu_problem, self._source.wheel_problem)):
            self.get_logger().warning(problem)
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
            settings = self._settings
            frames = self._frames()
            if self._source.has_imu:  # its samples go on while a frame is decoded
                frames = prefetched(frames)
            if not self._source.live:  # the first may take seconds, so topics appear only after it
                frames = itertools.chain([next(frames)], frames)
            if self._stopped.is_set():
                return
            imu = None
            if self._source.has_imu:
                own_stamps = settings.stamps == "source"
                imu = PlayerImu(self, settings.reliability, own_stamps, self._stopped)
            topics = PlayerTopics(
                self,
                kind=self._source.partner_kind,
                frame_id=settings.frame_id,
                encoding=settings.encoding,
                reliability=settings.reliability,
                imu=imu,
                wheels=PlayerWheels(self, settings.reliability)
                if self._source.has_wheels
                else None,
            )
            if settings.wait_for_subscriber:
                self.get_logger().info(f"{settings.source}: waiting for a subscriber")
                while not (self._stopped.is_set() or topics.heard):
                    self._stopped.wait(0.02)
                self._stopped.wait(_SETTLING_SECONDS)
            self.get_logger().info(f"played {self._play(frames, topics)} frames")
            self._stopped.wait(_SETTLING_SECONDS)
            self.exit_code = 0
        except Exception as error:  # the node must not outlive this thread in silence
            self.get_logger().error(str(error))
            self.exit_code = 1

    def _play(self, frames: Iterator[Frame], topics: PlayerTopics) -> int:
        count = 0
        due = time.monotonic()
        last_stamp = None
        pause = 0.1
        for frame in frames:
            messages = topics.prepare(frame)
            interval = 0 if last_stamp is None else max(frame.stamp - last_stamp, 0) / NANOSECONDS
            if self._settings.rate:
                pause = 1 / self._settings.rate
            elif self._source.live:
                pause = 0
            elif interval:
                pause = min(interval, _LONGEST_PAUSE)
            # Falling behind by more than a frame is not made up for with a burst.
            due = max(due + pause, time.monotonic() - pause) if count else time.monotonic()
            if self._source.live and time.monotonic() < due - pause / 2:
                due -= pause  # a live frame is skipped, since waiting would make the next one stale
                continue
            if last_stamp is not None and frame.stamp < last_stamp:
                self._warn_of_jump(topics)
            planned = None
            if topics.imu:
                due, planned = topics.imu.play(frame, due, pause)
            if self._stopped.wait(0 if self._source.live else due - time.monotonic()):
                break
            if self._settings.stamps == "source":
                topics.publish(frame, messages, frame.stamp)
            else:
                # Played faster, a partner's delay must shrink too, or it would meet another frame.
                haste = min(pause / interval, 1) if interval else float(not self._settings.rate)
                topics.publish(
                    frame, messages, planned or self.get_clock().now().nanoseconds, haste
                )
            count += 1
            last_stamp = frame.stamp
        if topics.imu:
            topics.imu.finish()
        return count

    def _warn_of_jump(self, topics: PlayerTopics) -> None:
        """The clock's stamps hide that a source starts again. Only the scene's laps join."""
        settings = self._settings
        hidden = settings.stamps == "now" and settings.source not in SCENES
        if hidden and topics.imu and topics.imu.heard:
            self.get_logger().warning(
                "the source starts again, by a jump that its IMU does not feel, so poses from "
                "here on may be wrong: for odometry, set loop:=false or stamps:=source",
                once=True,
            )

    def _frames(self) -> Iterator[Frame]:
        """Every frame, lap after lap. A short source is decoded only once."""
        warn = ThrottledLog(self)
        remembered: list[Frame] = []
        while True:
            lap: list[Frame] = []
            size = 0
            for frame in remembered or self._source.frames(warn):
                size += sum(view.pixels.nbytes for view in (frame.main, frame.partner) if view)
                if self._settings.loop and size <= _MOST_REMEMBERED_BYTES:
                    lap.append(frame)
                yield frame
            if not size:
                raise ValueError(f"{self._settings.source} gave no frame that could be read")
            if not self._settings.loop:
                return
            remembered = lap if len(lap) == self._source.count else []
