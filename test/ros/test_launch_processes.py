"""What the launch files plan, started for real from the options that launch_ros is given.

These need no `launch`. test_launch.py runs the real one, where that is installed.
"""

import logging
import os
import sys

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud, PointCloud2

from ffd_ros import Map
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.recordings.scene import camera_path
from ffd_ros.ros.clouds import cloud_to_keypoints
from ffd_ros.ros.launching import starting
from ffd_ros.ros.launching.drivers import DRIVERS
from ffd_ros.ros.launching.starting import StartWatch, node_options, prepare
from ffd_ros.ros.outputs.messages import pose_of

from .harness import FakeCamera
from .introspection import parameters
from .test_launch_plan import arguments, started

LOG = logging.getLogger("launch")


def install(prefix, package, executable, program):
    index = prefix / "share" / "ament_index" / "resource_index" / "packages"
    for folder in (index, prefix / "lib" / package):
        folder.mkdir(parents=True, exist_ok=True)
    (index / package).touch()
    path = prefix / "lib" / package / executable
    path.write_text(f"#!{sys.executable}\n{program}")
    path.chmod(0o755)


def install_ours(prefix):
    for name in ("detector", "tracker", "mapper", "player", "rviz"):
        program = f"from ffd_ros.ros.main import {name}\nraise SystemExit({name}())"
        install(prefix, "ffd_ros", f"ffd_{name}", program)


def command_line(prefix, options, scratch):
    """As launch_ros's Node documents it. `scratch` takes the parameters that are not in a file."""
    words = [prefix / "lib" / options["package"] / options["executable"], "--ros-args"]
    words += ["-r", f"__node:={options['name']}", "-r", f"__ns:={options['namespace']}"]
    for each in options["parameters"]:
        if isinstance(each, dict):
            scratch.write_text(yaml.dump({"/**": {"ros__parameters": each}}))
        words += ["--params-file", scratch if isinstance(each, dict) else each]
    for ours, theirs in options["remappings"]:
        words += ["-r", f"{ours}:={theirs}"]
    return words


@pytest.fixture
def prefix(tmp_path, monkeypatch):
    install_ours(tmp_path)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)
    return tmp_path


@pytest.fixture
def launch(probe, prefix):
    def run(file, **given):
        running = {}
        for process in prepare(
            file, arguments(file, **{"namespace": probe.namespace} | given), [], LOG
        ):
            options = node_options(process, lambda text: text)
            words = command_line(prefix, options, prefix / f"{len(probe.processes)}.yaml")
            running[process.name] = probe.run(words, options["additional_env"])
        return running

    return run


def test_the_detector_reads_its_topic_and_arguments_win_over_its_file(
    probe, launch, grey, tmp_path
):
    (file := tmp_path / "own.yaml").write_text(
        "/**: {ros__parameters: {num_levels: 3, max_keypoints: 150}}"
    )
    launch("detector", image="cam/raw", params_file=file, num_levels=1)
    camera = FakeCamera(probe, "ffd_detector/keypoints", "cam/raw").connect(grey)
    keypoints = cloud_to_keypoints(camera.ask(grey))
    assert (len(keypoints), set(keypoints["level"])) == (150, {1})


def test_two_cameras_each_have_their_namespace_frame_and_keypoints(probe, launch):
    names = "front", "rear"
    clouds = [probe.collect(PointCloud2, f"{name}/ffd_detector/keypoints") for name in names]
    spaces = ",".join(f"{probe.namespace}/{name}" for name in names)
    launch("demo", source="scene,scene", namespace=spaces, rviz="false", max_keypoints=70)
    probe.wait(lambda: all(clouds))
    for name, (cloud, *_) in zip(names, clouds, strict=True):
        assert (cloud.header.frame_id.endswith(f"{name}_optical_frame"), cloud.width) == (True, 70)


def assert_true_motion(first, last, tolerance):
    """Of two poses of the scene's camera, which the player has stamped with the scene's time."""
    true = [camera_path(stamp_nanoseconds(each.header.stamp) / 1e9) for each in (first, last)]
    motion = np.linalg.inv(pose_of(first.pose.pose)) @ pose_of(last.pose.pose)
    np.testing.assert_allclose(motion, np.linalg.inv(true[0]) @ true[1], atol=tolerance)


@pytest.mark.parametrize(("source", "side"), [("scene", "right"), ("scene:depth", "depth")])
def test_a_pair_or_a_depth_camera_gives_odometry_and_a_map(probe, launch, tmp_path, source, side):
    odometry = probe.collect(Odometry, "ffd_tracker/odometry")
    placed = probe.collect(PoseWithCovarianceStamped, "ffd_mapper/pose")
    features = probe.collect(PointCloud, "/feature_tracker/feature")
    topics = {"image": "a/image_rect", f"{side}_image": "b/image_rect"}
    file = tmp_path / "08"
    running = launch("tracker", **topics, vins="fusion", map=file, map_frame="1e3")
    probe.wait(lambda: "listening" in running["ffd_tracker"].log)
    probe.status("map")
    names = "-r", "image:=a/image_rect", "-r", f"{side}/image:=b/image_rect"
    probe.start("player", *names, source=source, stamps="source", rate=10, imu=False)
    probe.wait(lambda: len(placed) > 20 and features)
    assert_true_motion(odometry[0], odometry[-1], 0.05)
    assert_true_motion(placed[0], placed[-1], 0.05)
    assert (placed[0].header.frame_id, len(features[0].channels)) == ("1e3", 9)
    assert running["ffd_mapper"].stop() == 0
    with Map(file) as place:
        assert len(place) > 1


def test_one_camera_gets_its_imu_by_tf_and_gives_odometry_and_a_map(probe, launch, tmp_path):
    pytest.importorskip("tf2_msgs")
    (file := tmp_path / "player.yaml").write_text("/**: {ros__parameters: {stamps: source}}")
    placed = probe.collect(PoseWithCovarianceStamped, "ffd_mapper/pose")
    given = {"node": "tracker", "imu": "true", "map": "true", "driver_params": file}
    launch("camera", source="scene:mono", **given)
    probe.wait(lambda: len(placed) > 10)
    assert_true_motion(placed[-10], placed[-1], 0.25)
    up = (pose_of(placed[-1].pose.pose) @ BODY_FROM_OPTICAL.T)[2, 2]
    assert up > 0.98
    assert probe.status("imu")["topic"] == f"{probe.namespace}/imu"


#: Publishes what the driver's source says that it does, on the topics of its own namespace.
REALSENSE = """
import sys, rclpy
from sensor_msgs.msg import Image, Imu
rclpy.init()
node = rclpy.create_node("driver", automatically_declare_parameters_from_overrides=True)
kinds = {"color/image_rect_raw": Image, "aligned_depth_to_color/image_raw": Image}
kinds["motion/sample"] = Imu
publishers = [node.create_publisher(kind, f"~/{name}", 1) for name, kind in kinds.items()]
try:
    rclpy.spin(node)
finally:
    sys.exit()
"""


def test_a_realsense_of_any_model_meets_the_tracker(probe, launch, prefix):
    facts = DRIVERS["realsense"]
    install(prefix, facts.package, facts.executable, REALSENSE)
    launch("camera", driver="realsense", source="035322250292", node="tracker", imu="true")
    for topic in (*facts.topics.values(), facts.imu):
        probe.wait(lambda topic=topic: probe.node.count_publishers(topic))
        probe.wait(lambda topic=topic: probe.node.count_subscribers(topic))
    values = parameters(probe, "camera", ["serial_no", "enable_motion", "enable_infra1"])
    assert [each["value"] for each in values.values()] == ["_035322250292", True, False]


def test_the_log_says_what_applies_and_a_missing_driver_is_named(prefix, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    prepare("detector", arguments("detector", tau_lc=0.2), ["tau_lc:=0.2", "tau_pls:=1"], LOG)
    assert "ffd_detector gets tau_lc:=0.2" in caplog.text
    assert "did you mean tau_plus" in caplog.text
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix))
    with pytest.raises(ValueError, match=r"sudo apt install ros-.*-usb-cam"):
        prepare("camera", arguments("camera", driver="usb_cam"), [], LOG)


def test_a_process_that_fails_at_the_start_ends_the_launch_with_its_last_lines():
    watch = StartWatch(started("demo"))
    assert watch.ended(2, 1, shutting_down=False) == []  # RViz
    watch.heard(0, b"one\ntwo\n\nthree\nno camera\n")
    (cause,) = watch.ended(0, 2, shutting_down=False)
    assert (
        cause == "ffd_player in camera ended at the start, with code 2\n  two\n  three\n  no camera"
    )
    with pytest.raises(RuntimeError, match="no camera"):
        watch.ended(1, 1, shutting_down=True)


def test_other_ends_leave_the_launch_alone(monkeypatch):
    assert StartWatch(started("detector")).ended(0, 1, shutting_down=False) == []
    assert StartWatch(started("camera")).ended(0, 1, shutting_down=True) == []
    assert StartWatch(started("camera")).ended(0, 0, shutting_down=False) == []
    monkeypatch.setattr(starting, "_START_SECONDS", -1)
    assert StartWatch(started("camera")).ended(0, 1, shutting_down=False) == []
