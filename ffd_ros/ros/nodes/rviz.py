"""ffd_rviz: starts RViz with a configuration that fits a running node.

The frames' names, and the size of the scene, are known only once messages have come.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2

from ffd_ros.ros.clouds import cloud_to_array
from ffd_ros.ros.diagnostics import steady_timer
from ffd_ros.ros.launching.views import DESIGN_DEPTH, RvizView, views_folder, write_view
from ffd_ros.ros.parameters import Parameters
from ffd_ros.settings import Settings, setting

# How long after a tracker's first cloud odometry is awaited, and after the first pose its landmarks
# and parameters.
_PATIENCE_SECONDS = 2.0
_MAP_SECONDS = 10.0  # likewise, for a mapper's first landmarks
# How long RViz gets to act on a terminal's Ctrl-C, and then on ours.
_CTRL_C_SECONDS = 1.0
_CLOSING_SECONDS = 2.5


@dataclass(frozen=True)
class RvizSettings(Settings):
    """What RViz shows."""

    node: str = setting("ffd_detector", "The detector or tracker node to show", read_only=True)
    mapper: str = setting("", "If set, show the map of this mapper node", read_only=True)
    rviz_config: str = setting("", "An RViz configuration to open in place of ours", read_only=True)


class _FirstMessage(NamedTuple):
    """A topic's first message, and when it came."""

    message: Any
    arrival: float  # by time.monotonic()


class _Observer:
    """Listens to a node until it is clear which view suits it."""

    def __init__(self, listener: Node, shown: str, mapper: str) -> None:
        self._listener = listener
        self._shown = shown
        self._mapper = mapper
        self._first: dict[str, _FirstMessage] = {}
        self._subscriptions: dict[str, Any] = {}
        self._client: Any = listener.create_client(GetParameters, f"{shown}/get_parameters")
        self._answer: Future | None = None
        for topic in ("keypoints", "tracks", "landmarks", "odometry"):
            self._listen(
                Odometry if topic == "odometry" else PointCloud2, topic, f"{shown}/{topic}"
            )
        if mapper:
            self._listen(PointCloud2, "map", f"{mapper}/landmarks")

    def _listen(self, message_type: Any, topic: str, name: str) -> None:
        def note(message: Any) -> None:
            if topic not in self._first and (topic != "landmarks" or message.width):
                self._first[topic] = _FirstMessage(message, time.monotonic())

        self._subscriptions[topic] = self._listener.create_subscription(message_type, name, note, 1)

    def view(self) -> RvizView | None:
        """The best view so far. A tracker's changes when odometry begins."""
        for topic in self._first.keys() & self._subscriptions.keys():
            self._listener.destroy_subscription(self._subscriptions.pop(topic))
        if "keypoints" in self._first:
            return RvizView("detector", self._shown, self._frame("keypoints"))
        if "odometry" in self._first:
            return self._odometry_view()
        if "tracks" in self._first and self._overdue("tracks"):
            return RvizView("tracker", self._shown, self._frame("tracks"))
        return None

    def joins_robot(self) -> bool:
        """Whether the tracker puts a robot's base on /tf, so that the robot's tree has the pose."""
        answer = self._answer and self._answer.result()
        values = answer.values if answer else []
        return len(values) == 2 and values[0].bool_value and bool(values[1].string_value)

    def _odometry_view(self) -> RvizView | None:
        if not self._answer and self._client.service_is_ready():
            request = GetParameters.Request(names=["publish_tf", "base_frame"])
            self._answer = self._client.call_async(request)
        complete = self._answer and self._answer.done() and "landmarks" in self._first
        if not (complete or self._overdue("odometry")):
            return None
        child = self._first["odometry"].message.child_frame_id.lstrip("/")
        depth = DESIGN_DEPTH
        if "landmarks" in self._first:
            landmarks = cloud_to_array(self._first["landmarks"].message)
            depth = max(float(np.median(landmarks["z"])), 0.1)
        if self._mapper and "map" in self._first:
            return RvizView(
                "map",
                self._shown,
                self._frame("map"),
                depth=depth,
                mapper=self._mapper,
                grid=self._listener.resolve_topic_name("map"),
                initial_pose=self._listener.resolve_topic_name("initialpose"),
            )
        if self._mapper and not self._overdue("odometry", _MAP_SECONDS):
            return None
        return RvizView("odometry", self._shown, self._frame("odometry"), child, depth)

    def _frame(self, topic: str) -> str:
        return self._first[topic].message.header.frame_id.lstrip("/")

    def _overdue(self, topic: str, seconds: float = _PATIENCE_SECONDS) -> bool:
        return time.monotonic() - self._first[topic].arrival >= seconds


class RvizNode(Node):
    """Keyword arguments go to rclpy's Node. `exit_code` is set when RViz has ended."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_rviz", **options)
        self.exit_code: int | None = None
        if not shutil.which("rviz2"):
            raise ValueError("rviz2 is not installed: sudo apt install ros-$ROS_DISTRO-rviz2")
        settings = Parameters(self, RvizSettings).current()[RvizSettings]
        self._own_config = os.path.expanduser(settings.rviz_config)
        if self._own_config and not os.path.isfile(self._own_config):
            raise ValueError(f"rviz_config {settings.rviz_config} does not exist")
        shown = self.resolve_topic_name(settings.node)
        self._observer = _Observer(
            self, shown, settings.mapper and self.resolve_topic_name(settings.mapper)
        )
        self._rviz: subprocess.Popen[bytes] | None = None
        self._kind = ""
        self._scratch = contextlib.ExitStack()
        steady_timer(self, 0.1, self._check)
        self.get_logger().info(f"RViz opens when {shown} has had its first frame")

    def destroy_node(self) -> None:
        """Close RViz too."""
        self._close(_CTRL_C_SECONDS)
        self._scratch.close()
        super().destroy_node()

    def _check(self) -> None:
        if self._rviz and self._rviz.poll() is not None:
            self.exit_code = self._rviz.returncode
        elif (view := self._observer.view()) and view.kind != self._kind:
            self._close(0)
            self._open(view)

    def _open(self, view: RvizView) -> None:
        sim_time = str(self.get_parameter("use_sim_time").value).lower()
        command = ["rviz2", *self._config_flags(view), "-t", f"{view.node} - RViz", "--ros-args"]
        command += ["-r", f"__ns:={self.get_namespace()}", "-p", f"use_sim_time:={sim_time}"]
        # The tracker's own transforms place its landmarks, whatever a robot's tree holds.
        private = view.kind == "odometry" and not self._observer.joins_robot()
        for topic in ("/tf", "/tf_static"):
            target = view.node + topic if private else self.resolve_topic_name(topic)
            command += ["-r", f"{topic}:={target}"]
        self._rviz = subprocess.Popen(command)
        self._kind = view.kind

    def _config_flags(self, view: RvizView) -> list[str]:
        if self._own_config:
            return ["-d", self._own_config]
        log = self.get_logger()
        try:
            path, saved = write_view(view, views_folder())
        except (ValueError, OSError) as error:
            log.warning(f"{error}; to keep changes, use RViz's Save Config As")
            folder = self._scratch.enter_context(tempfile.TemporaryDirectory(prefix="ffd_rviz_"))
            path, saved = write_view(view, Path(folder))
        whose = f"as you saved it; delete {path} to have ours" if saved else f"in {path}"
        log.info(f"the {view.kind} view, with fixed frame {view.fixed_frame!r}, {whose}")
        return ["-d", str(path), *(["-f", view.fixed_frame] if saved and view.fixed_frame else [])]

    def _close(self, seconds_before_asking: float) -> None:
        if not self._rviz:
            return
        for seconds, number in (
            (seconds_before_asking, signal.SIGINT),
            (_CLOSING_SECONDS, signal.SIGKILL),
        ):
            try:
                self._rviz.wait(seconds)
            except subprocess.TimeoutExpired:
                self._rviz.send_signal(number)
        self._rviz.wait()
