"""What the launch files start. These tests need no `launch`; test_launch.py runs the real one."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from ffd_ros.ros.launching.arguments import PARAMETERS, declared, without_effect
from ffd_ros.ros.launching.plan import plan
from ffd_ros.ros.launching.views import RvizView, write_view
from ffd_ros.ros.resources import large_frame_environment

ROOT = Path(__file__).parents[2]
FILES = ["detector", "tracker", "camera", "demo"]
UNUSED_STREAMS = {
    f"enable_{name}": False for name in ("infra", "infra1", "infra2", "gyro", "accel", "motion")
}


def arguments(file, **given):
    defaults = {name: default for name, default, _ in declared(file)}
    return defaults | {name: str(value) for name, value in given.items()}


def started(file, **given):
    return plan(file, arguments(file, **given))


def test_planning_loads_neither_ros_nor_opencv_nor_numba():
    program = "import sys, ffd_ros.ros.launching.plan; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"launch", "rclpy", "cv2", "numba"} & set(loaded)


@pytest.mark.parametrize("file", FILES)
def test_each_file_declares_its_own_arguments_once(file):
    assert f'description("{file}")' in (ROOT / "launch" / f"{file}.launch.py").read_text()
    names = [argument.name for argument in declared(file)]
    assert len(names) == len(set(names))


def test_depth_is_converted_once():
    player, tracker = started("camera", node="tracker", source="run", depth_unit=0.001)
    assert (player.parameters["depth_unit"], tracker.parameters["depth_unit"]) == (0.001, 0)
    camera, tracker = started("camera", node="tracker", driver="realsense", depth_unit=0.0001)
    assert ("depth_unit" in camera.parameters, tracker.parameters["depth_unit"]) == (False, 0.0001)
    assert "depth_unit" not in started("camera", node="tracker")[0].parameters


@pytest.mark.parametrize("node", PARAMETERS)
@pytest.mark.parametrize("with_driver", [False, True])
def test_every_parameter_is_an_argument_and_arrives_with_its_type(node, with_driver):
    values = yaml.safe_load((ROOT / "config" / f"{node}.yaml").read_text())["/**"]
    values = {name: v if v != "" else "08" for name, v in values["ros__parameters"].items()}
    file, choice = ("camera", {"node": node}) if with_driver else (node, {})
    assert values.keys() <= arguments(file).keys()
    got = started(file, **choice, **values)[-1].parameters
    assert {name: (value, type(value)) for name, value in got.items()} == {
        name: (value, type(value)) for name, value in values.items()
    }


def test_arguments_that_are_not_given_leave_the_parameter_file_alone(tmp_path):
    (file := tmp_path / "own.yaml").write_text("/**: {ros__parameters: {publish_tf: true}}")
    tracker, rviz = started("tracker", params_file=file, rviz="true", use_sim_time=1)
    assert (tracker.params_file, tracker.parameters) == (str(file), {"use_sim_time": True})
    assert tracker.remappings == {"image": "image_raw"}  # and /tf stays /tf
    assert (rviz.parameters["node"], rviz.parameters["use_sim_time"]) == ("ffd_tracker", True)


@pytest.mark.parametrize("side", ["right", "depth"])
def test_the_trackers_second_image(side):
    (tracker,) = started("tracker", image="a", namespace="front", **{f"{side}_image": "/b"})
    assert (tracker.namespace, tracker.name) == ("front", "ffd_tracker")
    assert tracker.remappings == {"image": "a", f"{side}/image": "/b"}


@pytest.mark.parametrize("file", ["tracker", "demo"])
def test_vins_gets_the_topics_that_it_listens_to(file):
    def remappings(vins):
        return started(file, node="tracker", rviz="false", vins=vins)[-1].remappings

    assert remappings("fusion")["~/vins/feature"] == "/feature_tracker/feature"
    assert remappings("mono")["~/vins/restart"] == "/feature_tracker/restart"
    assert not any("vins" in topic for topic in remappings("none"))


def test_a_realsense_gives_the_tracker_aligned_depth():
    camera, tracker = started("camera", driver="realsense", node="tracker", source="035322250292")
    assert (camera.package, camera.name, camera.namespace) == ("realsense2_camera", *["camera"] * 2)
    assert camera.parameters == {
        "serial_no": "_035322250292",
        "align_depth.enable": True,
        "enable_sync": True,
        **UNUSED_STREAMS,
    }
    assert tracker.remappings == {
        "image": "camera/color/image_raw",
        "depth/image": "camera/aligned_depth_to_color/image_raw",
    }
    camera, detector = started("camera", driver="realsense", source="_12")
    assert camera.parameters == {"serial_no": "_12", "enable_depth": False, **UNUSED_STREAMS}
    assert list(detector.remappings) == ["image"]


def test_a_realsense_keeps_the_streams_that_the_users_file_names(tmp_path):
    (file := tmp_path / "own.yaml").write_text("/**: {ros__parameters: {enable_infra1: true}}")
    camera, _ = started("camera", driver="realsense", driver_params=file)
    assert camera.parameters.keys() == UNUSED_STREAMS.keys() - {"enable_infra1"}


@pytest.mark.parametrize(
    ("driver", "frame"), [("usb_cam", "frame_id"), ("v4l2_camera", "camera_frame_id")]
)
def test_webcams_each_get_a_device_frame_and_calibration(tmp_path, driver, frame):
    files = [tmp_path / name for name in ("a.yaml", "b.yaml")]
    for file in files:
        file.touch()
    lists = {"source": "2, /dev/v4l/x", "calibration": f"{files[0]},{files[1]}"}
    first, detector, second, _ = started("camera", driver=driver, namespace="front,/r/ear", **lists)
    assert first.parameters == {
        "video_device": "/dev/video2",
        "camera_info_url": f"file://{files[0]}",
        frame: "front_optical_frame",
    }
    assert second.parameters["video_device"] == "/dev/v4l/x"
    assert second.parameters[frame] == "r_ear_optical_frame"
    assert (detector.namespace, detector.remappings) == ("front", {"image": "image_raw"})
    assert first.environment == large_frame_environment()


def test_each_camera_has_an_optical_frame_of_its_own():
    nodes = started("camera", source="0,1", optical_frame="front,rear")[1::2]
    assert [node.parameters["optical_frame"] for node in nodes] == ["front", "rear"]
    with pytest.raises(ValueError, match="2 sources need as many frames in optical_frame"):
        started("camera", source="0,1", optical_frame="front")


def test_the_player_is_the_default_driver(tmp_path):
    assert started("camera")[0].parameters == {
        "source": "0",
        "loop": True,
        "stereo": False,
        "imu": False,
    }
    player, tracker, rviz = started("demo", source="scene:depth", node="tracker", loop="false")
    assert player.parameters == {
        "source": "scene:depth",
        "loop": False,
        "stereo": True,
        "imu": False,
    }
    assert {each.namespace for each in (player, tracker, rviz)} == {"camera"}
    (folder := tmp_path / "a,b").mkdir()
    assert started("camera", source=folder)[0].parameters["source"] == str(folder)
    assert [each.namespace for each in started("camera", source="0,1")[::2]] == [
        "camera0",
        "camera1",
    ]


def test_which_early_ends_are_failures():
    player, detector, rviz = started("demo")
    assert (
        player.failed(2) and detector.failed(2) and started("camera", driver="usb_cam")[0].failed(0)
    )
    assert not (player.failed(0) or rviz.failed(1))


@pytest.mark.parametrize(
    ("file", "given", "words"),
    [
        ("detector", {"tau_lc": "high"}, "tau_lc must be a number from 0 to 1, not 'high'"),
        ("detector", {"max_keypoints": "1.5"}, "max_keypoints must be an integer"),
        ("detector", {"num_levels": "9" * 400}, "num_levels must be an integer"),
        ("detector", {"profile": "fast"}, "profile must be one of"),
        ("detector", {"params_file": "/absent.yaml"}, "/absent.yaml does not exist"),
        ("detector", {"rviz": "perhaps"}, "rviz must be true or false"),
        ("demo", {"rviz_config": "/absent.rviz"}, "/absent.rviz does not exist"),
        ("tracker", {"right_image": "a", "depth_image": "b"}, "not both"),
        ("camera", {"source": "0,1", "namespace": "a,/a"}, "2 sources need as many distinct"),
        ("camera", {"source": "0,1", "calibration": __file__}, "as many files in calibration"),
        ("camera", {"source": "0,1", "node": "tracker", "vins": "mono"}, "vins takes one source"),
        ("camera", {"driver": "zed"}, "driver must be one of"),
        ("camera", {"node": "player"}, "node must be one of"),
        ("camera", {"driver": "realsense", "calibration": __file__}, "its own calibration"),
    ],
)
def test_bad_arguments_are_refused_by_name(file, given, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        started(file, **given)


@pytest.mark.parametrize(
    ("file", "typed", "words"),
    [
        ("camera", {"max_tracks": 50}, "ffd_detector has no such parameter"),
        ("tracker", {"descriptor": "orb"}, "ffd_tracker has no such parameter"),
        ("detector", {"max_keypoint": 50}, "did you mean max_keypoints?"),
        ("camera", {"depth_image": "/d"}, "no effect on camera.launch.py"),
        ("tracker", {"rviz_config": __file__}, "without rviz:=true"),
    ],
)
def test_an_argument_without_effect_is_named(file, typed, words):
    (warning,) = without_effect(file, arguments(file, **typed), typed)
    assert words in warning


@pytest.mark.parametrize("file", FILES)
def test_other_launch_files_arguments_cause_no_warning(file):
    inherited = {"publish_tf": "true", "camera_name": "camera", "base_frame_id": "link"}
    assert not list(without_effect(file, arguments(file, **inherited), ["use_sim_time", "map"]))


@pytest.mark.parametrize("page", ["README.md", *ROOT.glob("docs/*.md")], ids=lambda p: Path(p).name)
def test_documented_launch_lines_use_arguments_that_exist(page):
    text = (ROOT / page).read_text().replace("\\\n", "")
    for file, words in re.findall(r"ros2 launch ffd_ros (\w+)\.launch\.py([^#`\n]*)", text):
        assert set(re.findall(r"(\w+):=", words)) <= arguments(file).keys()


def test_the_odometry_view_follows_the_child_frame_at_the_scenes_scale():
    def fitted(depth):
        view = RvizView("odometry", "/front/ffd_tracker", "odom", "base_link", depth)
        return yaml.safe_load(view.fitted())["Visualization Manager"]

    room, street = fitted(1.5), fitted(30.0)
    assert room["Views"]["Current"]["Target Frame"] == "base_link"
    assert 4 < room["Views"]["Current"]["Distance"] < 8
    assert 80 < street["Views"]["Current"]["Distance"] < 160
    assert (room["Displays"][0]["Cell Size"], street["Displays"][0]["Cell Size"]) == (0.1, 10)


def test_a_view_is_written_anew_until_the_user_changes_it(tmp_path):
    write_view(RvizView("detector", "/a/ffd_detector", "old"), tmp_path)
    path, saved = write_view(RvizView("detector", "/a/ffd_detector", "new"), tmp_path)
    assert not saved and "Fixed Frame: new" in path.read_text()
    assert write_view(RvizView("detector", "/b/ffd_detector", "new"), tmp_path)[0] != path
    for changed in (path.read_text().replace("1400", "999"), "Panels:\n  - Name: Mine\n"):
        path.write_text(changed)
        assert write_view(RvizView("detector", "/a/ffd_detector", "newer"), tmp_path) == (
            path,
            True,
        )
        assert path.read_text() == changed


@pytest.mark.parametrize("choice", ["UDPv4", "LARGE_DATA"])
def test_the_users_choice_of_transports_stands(monkeypatch, choice):
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", choice)
    assert large_frame_environment() == started("camera")[0].environment == {}


def test_the_imu_is_switched_on_and_connected():
    assert started("tracker", imu="/imu0")[0].remappings["imu"] == "/imu0"
    (tracker,) = started("tracker", imu="false")
    assert ("imu" in tracker.remappings, tracker.parameters) == (False, {"use_imu": False})
    camera, tracker = started("camera", driver="realsense", node="tracker", imu="true")
    wanted = {"enable_gyro": True, "enable_accel": True, "unite_imu_method": 2}
    assert wanted.items() <= camera.parameters.items()
    assert tracker.remappings["imu"] == "camera/imu"
    assert started("demo", node="tracker")[0].parameters["imu"] is False
    both = started("camera", node="tracker", source="a,b", imu="true", imu_calibration="c,d")
    assert [each.parameters["imu_calibration"] for each in both] == ["c", "c", "d", "d"]
    assert both[0].parameters["imu"] is True
    with pytest.raises(ValueError, match="usb_cam has no IMU"):
        started("camera", driver="usb_cam", node="tracker", imu="true")
    assert "node:=tracker" in next(without_effect("demo", arguments("demo", imu="true"), ["imu"]))


def test_map_starts_a_mapper_beside_the_tracker_and_shows_it(tmp_path):
    given = {"map": tmp_path / "a.ffdmap", "mode": "localize", "rviz": "true", "namespace": "n"}
    _, mapper, rviz = started("tracker", **given)
    assert (mapper.executable, mapper.namespace) == ("ffd_mapper", "n")
    assert mapper.parameters == {"map_file": str(given["map"]), "mode": "localize"}
    assert rviz.parameters["mapper"] == mapper.name
    assert started("camera", node="tracker", map="true")[-1].parameters == {}
    view = RvizView("map", "/n/t", "world", mapper="/n/m", grid="/g", initial_pose="/i")
    manager = yaml.safe_load(view.fitted())["Visualization Manager"]
    topics = [each["Topic"]["Value"] for each in (*manager["Displays"][1:], manager["Tools"][-1])]
    assert topics == ["/n/t/overlay", "/g", "/n/m/landmarks", "/n/m/graph", "/n/m/pose", "/i"]
    assert len(started("camera", node="tracker", map="nav2.yaml")) == 2
    with pytest.raises(ValueError, match="map takes one source"):
        started("camera", node="tracker", map="true", source="a,b")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"node": "tracker", "map": "false", "mode": "localize"}, "mode has no effect"),
        ({"map": "true"}, "map has no effect"),
    ],
)
def test_a_map_that_starts_no_mapper_is_explained(given, words):
    assert len(started("camera", **given)) == 2
    assert words in " ".join(without_effect("camera", arguments("camera", **given), given))


def test_wheels_reach_the_tracker_and_the_grid_the_robots_namespace():
    (tracker,) = started("tracker", wheel_odometry="/odom")
    assert tracker.remappings["wheel_odometry"] == "/odom"
    given = {"node": "tracker", "map": "true", "namespace": "cart/front", "grid_resolution": "0.1"}
    player, tracker, mapper = started("camera", source="b.mcap", wheel_odometry="/odom", **given)
    assert (player.parameters["wheel_topic"], "wheel_odometry" in tracker.remappings) == (
        "/odom",
        0,
    )
    assert (mapper.remappings["map"], mapper.parameters) == ("/cart/map", {"grid_resolution": 0.1})
    _, tracker, _ = started("camera", source="scene:rover", **given)
    assert tracker.parameters == {"base_frame": "base_link"}
