"""What camera.launch.py tells the drivers, and what the executables tell of themselves."""

import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from ffd_ros import load_calibration
from ffd_ros.ros.launching.arguments import PARAMETERS, declared
from ffd_ros.ros.launching.plan import plan
from ffd_ros.ros.main import command

PLAIN = "fx: 900\nfy: 901\ncx: 640\ncy: 360\nk1: -0.1\np2: 1e-05\n"
SIZE = "width: 1280\nheight: 720\n"


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))


def driver(name, **given):
    defaults = {argument.name: argument.default for argument in declared("camera")}
    return plan("camera", defaults | {"driver": name} | {k: str(v) for k, v in given.items()})[0]


def test_a_webcam_gets_any_calibration_in_ros_words_and_its_size(tmp_path):
    (file := tmp_path / "camera.txt").write_text(PLAIN + SIZE)
    given = driver("usb_cam", calibration=file).parameters
    assert (given["image_width"], given["image_height"]) == (1280, 720)
    copy = Path(given["camera_info_url"].removeprefix("file://"))
    assert load_calibration(copy) == load_calibration(file)
    lens = yaml.safe_load(copy.read_text())["distortion_coefficients"]
    assert lens == {"rows": 1, "cols": 5, "data": [-0.1, 0, 0, 1e-5, 0]}
    own = copy.rename(tmp_path / "own.yaml")  # in ROS's words already, so it is passed on
    given = driver("v4l2_camera", calibration=own).parameters
    assert (given["camera_info_url"], given["image_size"]) == (f"file://{own}", [1280, 720])
    file.write_text(f"{PLAIN}{SIZE}binning: 2\nroi: {{width: 640, height: 480}}")
    assert driver("v4l2_camera", calibration=file).parameters["image_size"] == [320, 240]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN, "states no image size"),
        (PLAIN.replace("900", "0") + SIZE, "no valid focal length"),
        ("a: b", "no other known calibration"),
    ],
)
def test_a_bad_calibration_stops_the_launch(tmp_path, text, words):
    (file := tmp_path / "camera.yaml").write_text(text)
    with pytest.raises(ValueError, match=words):
        driver("usb_cam", calibration=file)


def test_reading_a_pairs_calibration_leaves_opencv_out_of_the_launch(tmp_path):
    k = [900, 0, 640, 0, 900, 360, 0, 0, 1]
    (file := tmp_path / "a.yaml").write_text(f"{SIZE}M1: {k}\nM2: {k}\nR: [0, 1, 0]\nT: [1, 0, 0]")
    program = "import sys, ffd_ros.ros.launching.calibrations as c; print(c.for_driver(sys.argv[1])"
    program += "[1], 'cv2' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", program, file], text=True)
    assert printed == "(1280, 720) False\n"


def test_a_d405s_colour_gets_the_topic_of_other_models():
    assert driver("realsense").remappings["~/color/image_rect_raw"] == "~/color/image_raw"


@pytest.mark.parametrize(
    ("node", "names"),
    [*PARAMETERS.items(), ("player", ["source"]), ("mapper", ["map_file"])],
    ids=lambda value: str(value)[:8],
)
def test_help_prints_the_parameters_and_starts_nothing(node, names):
    printed = subprocess.check_output([*command(node)[:-1], "--help"], text=True, timeout=60)
    assert all(f"\n  {name}:=" in printed for name in set(names) - {"use_sim_time"})
