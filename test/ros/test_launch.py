"""The launch files under the real launch service, with stand-ins for the camera drivers.

What they start is tested in test_launch_processes.py, which needs no `launch`.
"""

import json
import os
import sys
from pathlib import Path

import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud, PointCloud2

from ffd_ros.ros.clouds import cloud_to_keypoints
from ffd_ros.ros.launching.drivers import DRIVERS
from ffd_ros.ros.resources import large_frame_environment

from .harness import FakeCamera
from .introspection import parameters
from .test_launch_processes import install, install_ours

pytest.importorskip("launch_ros")

ROOT = Path(__file__).parents[2]
LAUNCHER = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
arguments = [tuple(argument.split(":=", 1)) for argument in sys.argv[2:]]
source = PythonLaunchDescriptionSource(sys.argv[1])
service = LaunchService(argv=sys.argv[2:])
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)])
)
code = service.run()
sys.exit(code or "cv2" in sys.modules)
"""
DRIVER = """
import json, os, rclpy, signal
rclpy.init()
node = rclpy.create_node("driver", automatically_declare_parameters_from_overrides=True)
values = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
node.destroy_node()
signal.signal(signal.SIGINT, signal.SIG_DFL)
print("DRIVER", json.dumps([values, list(os.environ)]), flush=True)
signal.pause()
"""
#: A robot's launch file: ours twice as the manual shows, and then one with defaults of its own.
ROBOT = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, LogInfo
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    def detector(name, **arguments):
        arguments["namespace"] = [LaunchConfiguration("namespace"), name]
        return IncludeLaunchDescription(%r, launch_arguments=arguments.items())

    return LaunchDescription([
        GroupAction([detector("/front", tau_lc="0.2", max_keypoints="100")]),
        detector("/rear", profile="robust"),
        DeclareLaunchArgument("params_file", default_value="its own"),
        LogInfo(msg=["the next file has ", LaunchConfiguration("params_file")]),
    ])
"""


@pytest.fixture
def launch(probe, tmp_path):
    install_ours(tmp_path)
    # Ours and those of the stand-ins, ahead of whatever else is installed.
    prefixes = f"{tmp_path}:{os.environ.get('AMENT_PREFIX_PATH', '')}".rstrip(":")

    def run(name, **arguments):
        pairs = [f"{k}:={v}" for k, v in ({"namespace": probe.namespace} | arguments).items()]
        file = name if isinstance(name, Path) else ROOT / "launch" / f"{name}.launch.py"
        command = [sys.executable, "-u", "-c", LAUNCHER, str(file), *pairs]
        return probe.run(command, {"AMENT_PREFIX_PATH": prefixes, "ROS_LOG_DIR": str(tmp_path)})

    return run


def test_arguments_win_over_the_parameter_file(probe, launch, grey, tmp_path):
    (tmp_path / "own.yaml").write_text(
        "/**: {ros__parameters: {num_levels: 3, max_keypoints: 150}}"
    )
    process = launch(
        "detector", image="cam/raw", params_file=tmp_path / "own.yaml", num_levels=1, tau_plus=1
    )
    camera = FakeCamera(probe, "ffd_detector/keypoints", "cam/raw").connect(grey)
    keypoints = cloud_to_keypoints(camera.ask(grey))
    assert (len(keypoints), set(keypoints["level"])) == (150, {1})
    assert keypoints["anisotropy"].max() > 0.7
    assert process.stop() == 0
    assert "Traceback" not in process.log


def test_tracker_with_stereo_and_vins(probe, launch):
    odometry = probe.collect(Odometry, "ffd_tracker/odometry")
    features = probe.collect(PointCloud, "/feature_tracker/feature")
    launch("tracker", image="l/image_rect", right_image="r/image_rect", vins="fusion")
    probe.start("player", "-r", "image:=l/image_rect", "-r", "right/image:=r/image_rect", loop=True)
    probe.wait(lambda: odometry and features)
    assert len(features[0].channels) == 9


def test_demo_and_several_cameras(probe, launch):
    spaces = [f"{probe.namespace}/{name}" for name in ("front", "rear")]
    clouds = [probe.collect(PointCloud2, f"{space}/ffd_detector/keypoints") for space in spaces]
    launch("demo", source="scene,scene", namespace=",".join(spaces), rviz="false")
    probe.wait(lambda: all(clouds))
    assert clouds[0][0].header.frame_id.endswith("front_optical_frame")
    assert clouds[1][0].header.frame_id.endswith("rear_optical_frame")


def test_the_demo_gives_one_camera_its_imu_and_the_mounting_by_tf(probe, launch):
    poses = probe.collect(Odometry, "ffd_tracker/odometry")
    launch("demo", source="scene:mono", node="tracker", imu="true", rviz="false")
    probe.wait(lambda: poses)
    assert probe.status("imu", "in use")["topic"] == f"{probe.namespace}/imu"


def test_includes_are_independent_and_leave_no_defaults_behind(probe, launch, tmp_path):
    (robot := tmp_path / "robot.launch.py").write_text(
        ROBOT % str(ROOT / "launch/detector.launch.py")
    )
    process = launch(robot)
    names = ["tau_lc", "max_keypoints", "profile"]
    for side, values in (("front", [0.2, 100, "paper"]), ("rear", [0.05, 10000, "robust"])):
        probe.wait(lambda: process.log.count("listening") == 2)
        running = parameters(probe, f"{side}/ffd_detector", names)
        assert [running[name]["value"] for name in names] == values
    assert "the next file has its own" in process.log


@pytest.mark.parametrize(
    ("driver", "source", "given"),
    [
        ("usb_cam", "12", {"video_device": "/dev/video12"}),
        ("v4l2_camera", "1e3", {"video_device": "1e3"}),  # text, though ROS would read a number
        ("realsense", "035322250292", {"serial_no": "_035322250292", "align_depth.enable": True}),
    ],
)
def test_drivers(probe, launch, tmp_path, driver, source, given):
    facts = DRIVERS[driver]
    install(tmp_path, facts.package, facts.executable, DRIVER)
    process = launch("camera", driver=driver, source=source, node="tracker")
    probe.wait(lambda: "DRIVER" in process.log)
    probe.wait(lambda: probe.node.count_subscribers(facts.topics["image"]))
    values, variables = json.loads(process.log.partition("DRIVER")[2].splitlines()[0])
    assert given.items() <= values.items()
    assert set(large_frame_environment()) <= set(variables)


def test_a_camera_that_dies_ends_the_launch_with_the_cause_last(launch):
    process = launch("camera", source="/absent/film.mp4")
    assert process.popen.wait(90) == 1
    assert process.log.splitlines()[-1].endswith("/absent/film.mp4 does not exist")
    assert "ROS_DOMAIN_ID" not in process.log


def test_a_missing_driver_names_its_package(launch):
    from ament_index_python.packages import get_resources

    if os.environ.get("AMENT_PREFIX_PATH") and "realsense2_camera" in get_resources("packages"):
        pytest.skip("the driver is installed")
    process = launch("camera", driver="realsense")
    assert process.popen.wait(60) == 1
    assert "-realsense2-camera" in process.log


def test_a_bad_argument_starts_nothing(launch):
    process = launch("demo", tau_lc="high")
    assert process.popen.wait(60) == 1
    assert "tau_lc must be a number from 0 to 1" in process.log
    assert "process started" not in process.log
