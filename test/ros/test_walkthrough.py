"""The lines of docs/walkthrough.md, as typed, against the names that the code gives."""

import re
import shlex

import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.calibration.base import write_mounting
from ffd_ros.cameras.frames import Partner
from ffd_ros.recordings import open_source, write_imu_calibration

from ..sequences import write_calibration
from . import introspection
from .test_launch_plan import ROOT, started

PAGE = (ROOT / "docs/walkthrough.md").read_text().replace("\\\n", "")
LINES = [shlex.split(line, comments=True) for line in re.findall(r"^ros2 .*", PAGE, re.MULTILINE)]


@pytest.fixture
def steps(scene, tmp_path, monkeypatch):
    """Each line that is no launch, with the processes of the last launch above it, by name."""
    monkeypatch.chdir(tmp_path)
    write_calibration(tmp_path / "ost.yaml", scene[0].main.calibration)
    write_imu_calibration(tmp_path / "imu.yaml", ImuCalibration(np.eye(4)))
    write_mounting(tmp_path / "base.yaml", np.eye(4))
    result, running = [], {}
    for words in LINES:
        if words[1] == "launch":
            given = dict(word.split(":=") for word in words[4:])
            processes = started(words[3].removesuffix(".launch.py"), **given)
            running = {each.name: each for each in processes}
        else:
            result.append((words, running))
    return result


def camera_topics(process):
    """What a node reads from its driver."""
    topics = {f"/{process.namespace}/{each}" for each in process.remappings.values()}
    images = [each for each in topics if each.endswith("image_raw")]
    return topics | {each.replace("image_raw", "camera_info") for each in images}


def test_the_nodes_offer_what_is_asked_of_them(steps, probe):
    asked = [step for step in steps if step[0][1] in ("topic", "service", "param")]
    assert len(asked) > 4
    for node in ("detector", "tracker", "mapper"):
        probe.start(node)
    for (_, verb, _, name, *rest), running in asked:
        space, node, *_ = name[1:].split("/")
        assert running[node].namespace == space
        if verb == "param":
            assert introspection.parameters(probe, node, rest[:1])[rest[0]]["range"]
            continue
        local = name.removeprefix(f"/{space}/")
        wanted = f"service {local} {rest[0]}" if verb == "service" else f"publisher {local} "
        probe.wait(
            lambda node=node, wanted=wanted: any(
                line.startswith(wanted) for line in introspection.endpoints(probe, node)
            )
        )


def test_the_calibrator_and_the_recorders_get_the_drivers_topics(steps):
    ((calibrator, running),) = (step for step in steps if "cameracalibrator" in step[0])
    assert calibrator[-1].removeprefix("image:=") in camera_topics(running["ffd_detector"])
    (realsense, _), (webcam, running) = (step for step in steps if step[0][1] == "bag")
    assert set(webcam[6:]) == camera_topics(running["ffd_tracker"])
    odometry = next(running for words, running in steps if words[1] == "service")
    assert set(realsense[6:]) == camera_topics(odometry["ffd_tracker"]) | {"/tf_static"}


def test_the_commands_find_the_depth_and_the_imu_in_the_recorded_bag(tmp_path):
    from ..bags import Message, write_mcap  # which skips this test alone without rosbags

    record = next(words for words in LINES if words[1] == "bag")
    calibration = next(open_source("scene:mono").frames(pytest.fail)).main.calibration
    contents = {
        "tf_static": [("eye", "chip", (0, 0, 0, 0, 0, 0, 1))],
        "imu": (0, 0, 0, 0, -9.81, 0),
        "camera_info": calibration,
        "aligned_depth_to_color/image_raw": np.ones((480, 752), np.uint16),
        "/color/image_raw": np.ones((480, 752), np.uint8),
    }
    messages = [
        Message(topic, 10**9 + step * 10**8, content, "chip" if end == "imu" else "eye")
        for step in range(2)
        for end, content in contents.items()
        for topic in record[6:]
        if topic.endswith(end)
    ]
    source = open_source(str(write_mcap(tmp_path / "walk.mcap", messages)), imu=True)
    assert source.partner_kind is Partner.DEPTH
    assert source.imu_calibration is not None
