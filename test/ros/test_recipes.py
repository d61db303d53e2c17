"""The lines of docs/robot.md, as typed, against what the tracker that they start publishes."""

import contextlib
import itertools
import re
import shlex

import pytest
import rclpy
from nav_msgs.msg import Odometry

from ffd_ros.recordings import open_source
from ffd_ros.ros.inputs.tf_listener import TFMessage

from .harness import FakeCamera
from .test_launch_plan import ROOT, started

PAGE = (ROOT / "docs/robot.md").read_text().replace("\\\n", "")
PAGE = PAGE.replace("$(ros2 pkg prefix --share ffd_ros)", shlex.quote(str(ROOT)))


def section(title):
    return PAGE.partition(f"\n## {title}\n")[2].partition("\n## ")[0]


def commands(text):
    return [shlex.split(line) for line in re.findall(r"^ros2 .*", text, re.MULTILINE)]


def tracker_of(words):
    assert words[:3] == ["ros2", "launch", "ffd_ros"]
    given = dict(word.split(":=") for word in words[4:])
    processes = started(words[3].removesuffix(".launch.py"), **given)
    (tracker,) = (each for each in processes if each.name == "ffd_tracker")
    assert all(name in tracker.parameters for name in given if name.endswith(("_frame", "_tf")))
    return tracker


def test_every_launch_line_starts_a_tracker_with_its_frames():
    assert len([tracker_of(words) for words in commands(PAGE) if words[1] == "launch"]) > 4


def test_the_filter_and_nav2_get_the_trackers_odometry(probe):
    launch, ekf = commands(section("robot_localization"))
    tracker, (alone,) = tracker_of(launch), map(tracker_of, commands(section("Nav2")))
    parameters, remappings = dict(tracker.parameters), dict(tracker.remappings)
    assert (alone.namespace, alone.remappings) == (tracker.namespace, remappings)
    assert "publish_tf" not in parameters  # one of the two gives Nav2 its transform
    assert alone.parameters == parameters | {"publish_tf": True}
    if TFMessage:
        from .test_tf import Robot

        Robot(probe).mount()
        remappings["/tf_static"] = f"{probe.namespace}/tf_static"
    else:
        parameters["body_frame"] = parameters.pop("base_frame")
    flags = [word for rule in remappings.items() for word in ("-r", ":=".join(rule))]
    space = f"/{tracker.namespace}"
    probe.start("tracker", *flags, namespace=space, **parameters)

    # This node gets the filter's arguments, and so its namespace and parameters.
    options = {"cli_args": ekf[4:], "automatically_declare_parameters_from_overrides": True}
    with contextlib.ExitStack() as stack:
        node = rclpy.create_node("ekf_filter_node", **options)
        stack.callback(node.destroy_node)
        given = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
        topics = [node.resolve_topic_name(t) for t in (given["odom0"], "odometry/filtered")]
    row = re.search(r"^\| `odom_topic`.*", section("Nav2"), re.MULTILINE)[0]
    assert (re.findall(r"`(/.*?)`", row), given["publish_tf"]) == (topics, True)

    heard = probe.collect(Odometry, topics[0])
    (frame,) = itertools.islice(open_source("scene:depth").frames(pytest.fail), 1)
    cameras = []
    for name, picture in (("depth/image", frame.partner), ("image", frame.main)):
        camera = FakeCamera(probe, "unused", f"{space}/{remappings[name]}")
        camera.calibrate(picture.calibration)
        cameras.append((camera, picture.pixels))
    first = probe.wait(lambda: heard, lambda: [each.send(pixels) for each, pixels in cameras])[0]
    frames = first.header.frame_id, first.child_frame_id
    assert frames == (given["odom_frame"], given["base_link_frame"])
    assert "Nav2 needs `{}` → `{}`".format(*frames) in section("Nav2")
