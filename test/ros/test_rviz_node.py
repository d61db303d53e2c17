"""RViz needs a screen, so a script of its name records what it is given."""

import os
import sys

import pytest
import yaml
from rclpy.qos import ReliabilityPolicy

START = [sys.executable, "-c", "from ffd_ros.ros.main import rviz; raise SystemExit(rviz())"]


@pytest.mark.parametrize(
    ("node", "stereo", "frame"),
    [("detector", False, "odd: name"), ("tracker", False, "odd: name"), ("tracker", True, "odom")],
)
def test_the_configuration_fits_the_running_node(probe, tmp_path, node, stereo, frame):
    (tmp_path / "rviz2").write_text('#!/bin/sh\ncp "$2" "$0.rviz"\n')
    (tmp_path / "rviz2").chmod(0o755)
    probe.start(node)
    probe.start("player", frame_id="odd: name", stereo=stereo, loop=True, rate=10)
    arguments = "--ros-args", "-r", f"__ns:={probe.namespace}", "-p", f"node:=ffd_{node}"
    process = probe.run([*START, *arguments], {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert process.popen.wait(90) == 0
    manager = yaml.safe_load((tmp_path / "rviz2.rviz").read_text())["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == frame
    displays = [display for display in manager["Displays"] if "Topic" in display]
    assert len(displays) >= 2
    for display in displays:
        topic = display["Topic"]["Value"]
        (publisher,) = probe.wait(lambda t=topic: probe.node.get_publishers_info_by_topic(t))
        assert publisher.topic_type.split("/")[-1] == display["Class"].split("/")[-1]
        assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE


def test_a_missing_rviz_names_its_package(probe, tmp_path):
    process = probe.run(START, {"PATH": str(tmp_path)})
    assert process.popen.wait(60) == 2
    assert "apt install ros-$ROS_DISTRO-rviz2" in process.log
