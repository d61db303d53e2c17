"""The lines of docs/robot.md, as typed, against what the tracker that they start publishes."""

import contextlib
import itertools
import re
import shlex

import pytest
import rclpy
import yaml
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
    assert len([tracker_of(words) for words in commands(PAGE) if words[2] == "ffd_ros"]) > 4


def test_nav2_gets_the_mappers_topics_and_the_drivers_cloud():
    ours, nav2 = commands(section("Nav2"))
    given = dict(word.split(":=") for word in ours[4:])
    processes = {each.name: each for each in started("camera", **given)}
    assert processes["ffd_mapper"].remappings == {"map": "/map", "initialpose": "/initialpose"}
    assert processes["ffd_rviz"].remappings == processes["ffd_mapper"].remappings
    assert tracker_of(ours).remappings["wheel_odometry"] == "/odom"
    assert [processes[name].parameters["planar"] for name in ("ffd_tracker", "ffd_mapper")] == [
        1,
        1,
    ]
    with open(nav2[-1].removeprefix("params_file:=")) as file:
        costmap = yaml.safe_load(file)["global_costmap"]["global_costmap"]["ros__parameters"]
    camera = processes["camera"]
    assert costmap["obstacle_layer"]["points"]["topic"].startswith(
        f"/{camera.namespace}/{camera.name}/"
    )
    assert costmap["obstacle_layer"]["points"]["min_obstacle_height"] > 0


def test_rtabmap_gets_the_trackers_frame_and_topics():
    ours, rtabmap = commands(section("RTAB-Map"))
    tracker, given = tracker_of(ours), dict(word.split(":=") for word in rtabmap[4:])
    topics = [
        f"/{tracker.namespace}/{tracker.remappings[name]}" for name in ("image", "depth/image")
    ]
    assert [given["rgb_topic"], given["depth_topic"]] == topics
    assert given["frame_id"] == tracker.parameters["base_frame"]
    assert given["odom_topic"] == f"/{tracker.namespace}/{tracker.name}/odometry"


def test_the_filter_gets_the_trackers_odometry(probe):
    launch, ekf = commands(section("robot_localization"))
    tracker = tracker_of(launch)
    parameters, remappings = dict(tracker.parameters), dict(tracker.remappings)
    assert "publish_tf" not in parameters  # the filter gives Nav2 its transform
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
        topic = node.resolve_topic_name(given["odom0"])
    assert (given["publish_tf"], "odom1" in given) == (True, False)

    heard = probe.collect(Odometry, topic)
    (frame,) = itertools.islice(open_source("scene:depth").frames(pytest.fail), 1)
    cameras = []
    for name, picture in (("depth/image", frame.partner), ("image", frame.main)):
        camera = FakeCamera(probe, "unused", f"{space}/{remappings[name]}")
        camera.calibrate(picture.calibration)
        cameras.append((camera, picture.pixels))
    first = probe.wait(lambda: heard, lambda: [each.send(pixels) for each, pixels in cameras])[0]
    frames = first.header.frame_id, first.child_frame_id
    assert frames == (given["odom_frame"], given["base_link_frame"])
