"""RViz needs a screen, so a script of its name records what it is given."""

import json
import os
import sys
from pathlib import Path

import pytest
import yaml
from rclpy.qos import ReliabilityPolicy

from ffd_ros.ros.main import command

#: It notes its arguments, and takes a while to close, as RViz does.
RVIZ = """
import json, signal, sys, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
print("OPENED", json.dumps(sys.argv), flush=True)
signal.sigwait([signal.SIGINT])
time.sleep(0.3)
print("CLOSED", flush=True)
"""


@pytest.fixture
def rviz(probe, tmp_path):
    (tmp_path / "rviz2").write_text(f"#!{sys.executable}\n{RVIZ}")
    (tmp_path / "rviz2").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "ROS_HOME": str(tmp_path)}
    return lambda **parameters: probe.start("rviz", environment=environment, **parameters)


def opened(probe, process, file):
    """The arguments of the RViz that gets a file of this name."""

    def find():
        lines = [line for line in process.log.split("\n")[:-1] if line.startswith("OPENED")]
        calls = [json.loads(line.removeprefix("OPENED")) for line in lines]
        return next((call for call in calls if call[2].endswith(file)), None)

    return probe.wait(find)


def check_view(probe, arguments, frame):
    manager = yaml.safe_load(Path(arguments[2]).read_text())["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == frame
    displays = [display for display in manager["Displays"] if "Topic" in display]
    assert len(displays) >= 2
    for display in displays:
        topic = display["Topic"]["Value"]
        (publisher,) = probe.wait(lambda t=topic: probe.node.get_publishers_info_by_topic(t))
        assert publisher.topic_type.split("/")[-1] == display["Class"].split("/")[-1]
        assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    return manager


def test_the_detectors_view_is_fitted_named_and_kept(probe, rviz, tmp_path):
    probe.start("detector")
    probe.start("player", frame_id="odd: name", stereo=False, loop=True, rate=5)
    process = rviz()
    arguments = opened(probe, process, ".detector.rviz")
    check_view(probe, arguments, "odd: name")
    assert f"{probe.namespace}/ffd_detector - RViz" in arguments
    assert process.stop() == 0
    assert "CLOSED" in process.log

    (file := Path(arguments[2])).write_text(saved := "Panels:\n  - Name: Mine\n")
    process = rviz()
    assert opened(probe, process, file.name)[3:5] == ["-f", "odd: name"]
    process.popen.terminate()  # as `ros2 launch` signals it: alone
    assert (process.popen.wait(20), "CLOSED" in process.log, file.read_text()) == (0, True, saved)

    own = file.rename(tmp_path / "own.rviz")
    assert opened(probe, rviz(rviz_config=str(own)), own.name)[1:4] == ["-d", str(own), "-t"]


def test_the_trackers_view_changes_when_odometry_begins(probe, rviz):
    probe.start("tracker")
    player = probe.start("player", frame_id="eye", stereo=False, loop=True, rate=5)
    process = rviz(node="ffd_tracker")
    arguments = opened(probe, process, ".tracker.rviz")
    check_view(probe, arguments, "eye")
    assert "/tf:=/tf" in arguments

    player.stop()
    probe.start("player", frame_id="eye", loop=True, rate=5)
    arguments = opened(probe, process, ".odometry.rviz")
    assert check_view(probe, arguments, "odom")["Views"]["Current"]["Target Frame"] == "eye"
    assert f"/tf:={probe.namespace}/ffd_tracker/tf" in arguments
    assert process.log.count("CLOSED") == 1


def test_what_is_missing_is_named(probe, rviz):
    without_rviz = probe.run(command("rviz"), {"PATH": "/absent"})
    without_config = rviz(rviz_config="/absent.rviz")
    assert (without_rviz.popen.wait(60), without_config.popen.wait(60)) == (2, 2)
    assert "apt install ros-$ROS_DISTRO-rviz2" in without_rviz.log
    assert "/absent.rviz does not exist" in without_config.log
