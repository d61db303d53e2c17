"""The IMU's calibration: from the parameter `imu_calibration`, and the mounting else from TF."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from rclpy.node import Node

from ffd_ros.calibration.inertial import ImuFacts, read_imu_facts
from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.cameras.tf_tree import TfError
from ffd_ros.cameras.topics import base_topic
from ffd_ros.recordings.imu.turning import MountingTurn
from ffd_ros.ros.inputs.parameter_file import ParameterFile
from ffd_ros.ros.inputs.tf_listener import TfListener, TFMessage

_NO_FACTS = ImuFacts()


class _Cached(NamedTuple):
    """A calibration, and what it was made from."""

    facts: ImuFacts
    mounting: bytes
    calibration: ImuCalibration


class ImuCalibrationInput:
    """What the file leaves open is looked up in TF."""

    def __init__(self, node: Node, listener: TfListener) -> None:
        self._topic = base_topic(node.resolve_topic_name("image"))
        self._listener = listener
        self.file = ParameterFile(self._read)
        self._cached: _Cached | None = None
        self._turn = MountingTurn()

    def has_mounting(self, path: str) -> bool:
        """Whether the file makes TF needless."""
        return self._facts(path).camera is not None

    def stop_searching(self) -> None:
        """No IMU is to be used, so its mounting is no reason to listen to /tf."""
        self._listener.search("imu", False)

    def calibration(
        self, path: str, imu: str, frame: Frame, rectification: str, requested: bool
    ) -> ImuCalibration:
        """Return the calibration between the frame's camera and the IMU with the frame_id `imu`.

        Raises ValueError with the reason if there is none.
        """
        facts = self._facts(path)
        optical = frame.main.frame_id
        if facts.camera is None:
            mounting = self._mounting(imu.lstrip("/"), optical.lstrip("/"), requested)
        else:
            mounting = facts.camera
            self.stop_searching()
        cached = self._cached
        if not (cached and cached.facts is facts and cached.mounting == mounting.tobytes()):
            calibration = facts.over(ImuFacts(camera=mounting)).calibration()
            cached = self._cached = _Cached(facts, mounting.tobytes(), calibration)
        stated = cached.calibration
        return self._turn.apply(stated, frame, rectification) if facts.raw else stated

    def _facts(self, path: str) -> ImuFacts:
        facts = self.file.content(path)
        return _NO_FACTS if facts is None else facts

    def _read(self, path: str) -> ImuFacts:
        facts = read_imu_facts(path, topic=self._topic)
        if facts.empty:
            raise ValueError(f"{path} holds no IMU's mounting, time offset or noise")
        facts.over(ImuFacts(np.eye(4))).calibration()
        return facts

    def _mounting(self, imu: str, optical: str, requested: bool) -> np.ndarray:
        if not (imu and optical):
            cause = f"the {'images' if imu else 'samples'} have no frame_id"
        elif imu == optical:
            if requested:
                return np.eye(4)
            cause = f"it has the images' frame_id, {optical}"  # more often careless than true
        elif TFMessage is None:
            cause = "tf2_msgs is not installed"
        else:
            try:
                return self._look_up(imu, optical)
            except TfError as error:
                cause = f"TF does not join {imu} and {optical} rigidly: {error}"
        raise ValueError(f"its mounting is not known: imu_calibration gives none, and {cause}")

    def _look_up(self, imu: str, optical: str) -> np.ndarray:
        """Some drivers send the mounting on /tf, where it must be watched in case it moves."""
        with self._listener.tree() as tree:
            static = tree.static_pose(imu, optical)
            self._listener.search("imu", static is None)
            return tree.rigid_pose(imu, optical) if static is None else static
