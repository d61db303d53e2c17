"""Giving each frame its wheels' poses, and the diagnostic `wheels`."""

from __future__ import annotations

import dataclasses

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.tf_tree import TfError
from ffd_ros.cameras.wheels import NOT_USED, WHEEL_DTYPE, WheelReadings
from ffd_ros.odometry.results import OdometryResult
from ffd_ros.ros.diagnostics import OK, WARN, Rate, Status
from ffd_ros.ros.inputs.parameter_file import ParameterFile
from ffd_ros.ros.inputs.sensor_samples import SensorSamples, read_odometry
from ffd_ros.ros.inputs.subscription import InputChannel, is_remapped
from ffd_ros.ros.inputs.tf_listener import TfListener, TFMessage

_TOPIC = "wheel_odometry"
_SILENT_SECONDS = 1.0


class WheelInput:
    """No frame waits for the wheels: their last speed stands in for a pose that is yet to come."""

    def __init__(
        self, node: Node, listener: TfListener, calibration: ParameterFile[np.ndarray]
    ) -> None:
        self._samples = SensorSamples(node, _TOPIC, Odometry, read_odometry, width=4)
        self._listener = listener
        self._calibration = calibration
        self._is_requested = is_remapped(node, _TOPIC)
        self._taken = 0
        self._rate = Rate()
        self._trouble = ""
        self._figures: dict[str, str] = {}

    def refresh(self) -> None:
        """Take the waiting samples. The executor calls this regularly."""
        self._samples.refresh()

    def attach(self, frame: Frame, calibration_file: str) -> Frame:
        """The frame with all samples since the last one's, if there are or should be wheels."""
        self._samples.poll()
        if not (self._is_requested or self._samples.count):
            return frame
        try:
            mounting = self._mounting(frame.main.frame_id.lstrip("/"), calibration_file)
        except ValueError as error:
            readings = WheelReadings(np.empty(0, WHEEL_DTYPE), None, f"{NOT_USED}{error}")
        else:
            rows, self._taken = self._samples.since(self._taken)
            readings = WheelReadings(rows.ravel().view(WHEEL_DTYPE), mounting)
        return dataclasses.replace(frame, wheels=readings)

    def note(self, result: OdometryResult) -> None:
        """Take what odometry made of the readings."""
        said = result.summary, *result.faults, *result.warnings
        self._trouble = next((each for each in said if each.startswith("the wheels")), "")
        self._figures = {
            name.removeprefix("wheel_"): f"{value:.4f}"
            for name, value in result.values.items()
            if name.startswith("wheel_")
        }

    def status(self) -> Status | None:
        """Return the diagnostic `wheels`, or None without any. `odometry` logs their faults."""
        samples = self._samples
        rate = self._rate(samples.count)
        if not (self._is_requested or samples.count):
            return None
        values = {"topic": samples.subscription.topic, "rate_hz": rate, **self._figures}
        is_silent = not samples.count or samples.silence > _SILENT_SECONDS
        if trouble := samples.explain_silence() if is_silent else self._trouble:
            return Status(WARN, trouble, values, logged=False)
        return Status(OK, "in use" if self._figures else "receiving", values)

    def _mounting(self, optical: str, calibration_file: str) -> np.ndarray:
        """The camera's pose in the frame whose poses the wheels give, or ValueError."""
        if (mounting := self._calibration.content(calibration_file)) is not None:
            self._listener.search("wheels", False)
            return mounting
        if not self._samples.count:
            raise ValueError(self._samples.explain_silence())
        base = self._samples.frame_id.lstrip("/")
        if not (base and optical):
            cause = "the images have no frame_id" if base else "they have no child_frame_id"
        elif TFMessage is None:
            cause = "tf2_msgs is not installed"
        else:
            try:
                with self._listener.tree() as tree:
                    is_static = tree.static_pose(base, optical) is not None
                    self._listener.search("wheels", not is_static)
                    return tree.rigid_pose(base, optical)
            except TfError as error:
                cause = f"TF does not join {base} and {optical} rigidly: {error}"
        raise ValueError(f"the camera's mounting is not known: {cause}; base_calibration gives it")


def are_wheels_expected(node: Node) -> bool:
    """Whether the user has named a topic of wheels, or the usual one has a publisher."""
    channel = InputChannel(node.resolve_topic_name(_TOPIC), Odometry)
    return is_remapped(node, _TOPIC) or bool(channel.publishers(node))
