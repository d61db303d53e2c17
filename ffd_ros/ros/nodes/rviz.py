"""ffd_rviz: starts RViz with a configuration that fits a running node.

The fixed frame has to be the camera's, whose name is known only once a message has come.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ffd_ros.ros.diagnostics import steady_timer
from ffd_ros.ros.parameters import Parameters
from ffd_ros.ros.resources import config_file
from ffd_ros.settings import Settings, setting

# After a tracker's first cloud, how long odometry may take to show that it is stereo.
_ODOMETRY_SECONDS = 2.0


@dataclass(frozen=True)
class RvizSettings(Settings):
    """What RViz shows."""

    node: str = setting("ffd_detector", "The detector or tracker node to show", read_only=True)


def fitted_config(name: str, node: str, frame: str) -> dict[str, Any]:
    """One of our RViz configurations, with this node's topics and this fixed frame."""
    config = yaml.safe_load(config_file(f"{name}.rviz").read_text())
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = frame
    for display in manager["Displays"]:
        if "Topic" in display:
            display["Topic"]["Value"] = f"{node}/{display['Topic']['Value'].rpartition('/')[2]}"
    return config


class RvizNode(Node):
    """Keyword arguments go to rclpy's Node. `exit_code` is set when RViz has ended."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_rviz", **options)
        self.exit_code: int | None = None
        if not shutil.which("rviz2"):
            raise ValueError("rviz2 is not installed: sudo apt install ros-$ROS_DISTRO-rviz2")
        self._shown = self.resolve_topic_name(
            Parameters(self, RvizSettings).current()[RvizSettings].node
        )
        self._rviz: subprocess.Popen[bytes] | None = None
        self._folder = tempfile.TemporaryDirectory(prefix="ffd_rviz_")
        self._frames: dict[str, tuple[str, float]] = {}
        self._listeners = [
            self._listen(PointCloud2, "keypoints", "detector"),
            self._listen(PointCloud2, "tracks", "tracker"),
            self._listen(Odometry, "odometry", "odometry"),
        ]
        steady_timer(self, 0.1, self._check)
        self.get_logger().info(f"RViz opens when {self._shown} has had its first frame")

    def destroy_node(self) -> None:
        """Close RViz too."""
        if self._rviz:
            self._rviz.terminate()
            self._rviz.wait()
        self._folder.cleanup()
        super().destroy_node()

    def _listen(self, message_type: Any, topic: str, config: str) -> Any:
        def note(message: Any) -> None:
            self._frames.setdefault(config, (message.header.frame_id, time.monotonic()))

        return self.create_subscription(message_type, f"{self._shown}/{topic}", note, 1)

    def _check(self) -> None:
        if self._rviz:
            self.exit_code = self._rviz.poll()
            return
        for config, patience in (("detector", 0), ("odometry", 0), ("tracker", _ODOMETRY_SECONDS)):
            if config in self._frames and time.monotonic() - self._frames[config][1] >= patience:
                self._open(config, self._frames[config][0])
                return

    def _open(self, config: str, frame: str) -> None:
        for listener in self._listeners:
            self.destroy_subscription(listener)
        path = Path(self._folder.name) / f"{config}.rviz"
        path.write_text(yaml.safe_dump(fitted_config(config, self._shown, frame.lstrip("/"))))
        sim_time = str(self.get_parameter("use_sim_time").value).lower()
        arguments = ["-r", f"__ns:={self.get_namespace()}", "-p", f"use_sim_time:={sim_time}"]
        arguments += ["-r", f"/tf:={self.resolve_topic_name('/tf')}"]
        self._rviz = subprocess.Popen(["rviz2", "-d", str(path), "--ros-args", *arguments])
        self.get_logger().info(f"RViz started with fixed frame {frame!r}")
