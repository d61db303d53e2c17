"""The IMU's calibration: from the parameter `imu_calibration`, and the mounting else from TF."""

from __future__ import annotations

import functools

import numpy as np
from rclpy.node import Node

from ffd_ros.cameras.calibration.inertial import ImuFacts, read_imu_facts
from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.cameras.topics import base_topic
from ffd_ros.recordings.imu.turning import MountingTurn
from ffd_ros.ros.inputs.tf_listener import HAS_TF2_ROS, TfListener


class ImuCalibrationInput:
    """Reads the file when the parameter is set, so that no frame has to."""

    def __init__(self, node: Node) -> None:
        self._topic = base_topic(node.resolve_topic_name("image"))
        self._listener = TfListener(node)
        self._load = functools.lru_cache(maxsize=2)(self._read)
        self._last: tuple[ImuFacts, bytes, ImuCalibration] | None = None
        self._turn = MountingTurn()

    def check(self, path: str) -> None:
        """Read the file anew; ValueError if it is no IMU's calibration."""
        self._read(path)  # before the cache is cleared, so that a refusal changes nothing
        self._load.cache_clear()
        self._load(path)

    def has_mounting(self, path: str) -> bool:
        """Whether the file makes TF needless."""
        return self._load(path).camera is not None

    def refresh(self, path: str) -> None:
        """On the executor's thread, a few times a second while there is an IMU."""
        if HAS_TF2_ROS and not self.has_mounting(path):
            self._listener.refresh_static()

    def calibration(
        self, path: str, imu: str, frame: Frame, rectification: str, requested: bool
    ) -> ImuCalibration:
        """For an IMU of this frame_id and the frame's camera; ValueError says why there is none."""
        facts, optical = self._load(path), frame.main.frame_id
        mounting = self._mounting(imu, optical, requested) if facts.camera is None else facts.camera
        if not (self._last and self._last[0] is facts and self._last[1] == mounting.tobytes()):
            self._last = facts, mounting.tobytes(), facts.over(ImuFacts(mounting)).calibration()
        stated = self._last[2]
        return self._turn.apply(stated, frame, rectification) if facts.raw else stated

    def _read(self, path: str) -> ImuFacts:
        if not path:
            return ImuFacts()
        facts = read_imu_facts(path, topic=self._topic)
        if facts.empty:
            raise ValueError(f"{path} holds no IMU's mounting, time offset or noise")
        facts.over(ImuFacts(np.eye(4))).calibration()
        return facts

    def _mounting(self, imu: str, optical: str, requested: bool) -> np.ndarray:
        if not (imu and optical):
            cause = f"the {'images' if imu else 'samples'} have no frame_id"
        elif imu.lstrip("/") == optical.lstrip("/"):
            if requested:
                return np.eye(4)
            cause = f"it has the images' frame_id, {optical}"  # more often careless than true
        elif not HAS_TF2_ROS:
            cause = "tf2_ros is not installed"
        elif (mounting := self._listener.fixed_mounting(imu, optical, "")) is not None:
            return mounting
        else:
            cause = f"/tf_static does not join {imu} and {optical}"
        raise ValueError(f"its mounting is not known: imu_calibration gives none, and {cause}")
