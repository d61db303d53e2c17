"""The launch files under the real launch service, with stand-ins for the camera drivers."""

import json
import os
import sys
from pathlib import Path

import pytest
import yaml
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud, PointCloud2

from ffd_ros.ros.clouds import cloud_to_keypoints
from ffd_ros.ros.resources import large_frame_environment

from .harness import FakeCamera

pytest.importorskip("launch_ros")

ROOT = Path(__file__).parents[2]
LAUNCHER = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
arguments = [tuple(argument.split(":=", 1)) for argument in sys.argv[2:]]
source = PythonLaunchDescriptionSource(sys.argv[1])
service = LaunchService()
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)])
)
code = service.run()
sys.exit(code or "cv2" in sys.modules)
"""
DRIVER = """
import json, os, sys
files = [open(b).read() for a, b in zip(sys.argv, sys.argv[1:]) if a == "--params-file"]
print("DRIVER", json.dumps([sys.argv, files, [name for name in os.environ if "PROFILES" in name]]))
"""


def install(prefix, package, executable, program):
    index = prefix / "share" / "ament_index" / "resource_index" / "packages"
    for folder in (index, prefix / "lib" / package):
        folder.mkdir(parents=True, exist_ok=True)
    (index / package).touch()
    path = prefix / "lib" / package / executable
    path.write_text(f"#!{sys.executable}\n{program}")
    path.chmod(0o755)


@pytest.fixture
def launch(probe, tmp_path):
    for name in ("detector", "tracker", "player", "rviz"):
        program = f"from ffd_ros.ros.main import {name}\nraise SystemExit({name}())"
        install(tmp_path, "ffd_ros", f"ffd_{name}", program)
    # Ours and those of the stand-ins, ahead of whatever else is installed.
    prefixes = f"{tmp_path}:{os.environ.get('AMENT_PREFIX_PATH', '')}".rstrip(":")

    def run(name, **arguments):
        pairs = [f"{k}:={v}" for k, v in ({"namespace": probe.namespace} | arguments).items()]
        command = [
            sys.executable,
            "-c",
            LAUNCHER,
            str(ROOT / "launch" / f"{name}.launch.py"),
            *pairs,
        ]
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


@pytest.mark.parametrize(
    ("driver", "package", "executable", "given", "topic"),
    [
        ("usb_cam", "usb_cam", "usb_cam_node_exe", {"video_device": "/dev/video12"}, "image_raw"),
        (
            "v4l2_camera",
            "v4l2_camera",
            "v4l2_camera_node",
            {"video_device": "/dev/video12"},
            "image_raw",
        ),
        (
            "realsense",
            "realsense2_camera",
            "realsense2_camera_node",
            {"serial_no": "12"},
            "camera/color/image_raw",
        ),
    ],
)
def test_drivers(probe, launch, tmp_path, driver, package, executable, given, topic):
    install(tmp_path, package, executable, DRIVER)
    process = launch("camera", driver=driver, source=12)
    probe.wait(lambda: "DRIVER" in process.log and f"on {probe.namespace}/{topic}" in process.log)
    _, (file,), variables = json.loads(process.log.partition("DRIVER")[2].splitlines()[0])
    assert [node["ros__parameters"] for node in yaml.safe_load(file).values()] == [given]
    assert set(large_frame_environment()) <= set(variables)


def test_a_missing_driver_names_its_package(launch):
    from ament_index_python.packages import get_resources

    if os.environ.get("AMENT_PREFIX_PATH") and "realsense2_camera" in get_resources("packages"):
        pytest.skip("the driver is installed")
    process = launch("camera", driver="realsense")
    assert process.popen.wait(60) == 1
    assert "-realsense2-camera" in process.log


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("detector", {"tau_lc": "high"}, "tau_lc must be a number from 0 to 1"),
        ("detector", {"params_file": "/absent.yaml"}, "/absent.yaml does not exist"),
        ("detector", {"rviz": "perhaps"}, "rviz must be true or false"),
        ("camera", {"source": "0,1"}, "2 sources need as many"),
        ("camera", {"driver": "zed"}, "driver must be one of"),
    ],
)
def test_bad_arguments(launch, name, arguments, words):
    process = launch(name, **arguments)
    assert process.popen.wait(60) == 1
    assert words in process.log
