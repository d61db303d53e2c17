import re
import signal
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import CompressedImage, Image, PointField

from ffd_ros import Detector, describe, measure_range
from ffd_ros.images.encodings import decode
from ffd_ros.ros.clouds import cloud_to_array, cloud_to_keypoints

from ..compare import assert_same_fields
from ..images.test_fills import with_hot_body
from .harness import FakeCamera

NODE, OUTPUT = "ffd_detector", "ffd_detector/keypoints"


@pytest.fixture
def camera(probe, grey):
    process = probe.start("detector")
    camera = FakeCamera(probe, OUTPUT).connect(grey)
    camera.process = process
    return camera


def test_cloud_and_diagnostics(probe, camera, grey):
    cloud = camera.ask(grey)
    np.testing.assert_array_equal(cloud_to_keypoints(cloud), Detector().detect(grey))
    assert [f.name for f in cloud.fields[:7]] == ["x", "y", "z", "u", "v", "scale", "response"]
    assert {f.datatype for f in cloud.fields[:7]} == {PointField.FLOAT32}
    assert set(cloud_to_array(cloud)["z"]) == {1}
    status = probe.status(
        "processing", "keypoints", lambda: camera.send(grey), keypoints=cloud.width
    )
    assert min(float(status["rate_hz"]), float(status["latency_ms"])) > 0
    assert re.search(r"kernels (compiled|loaded).*listening on", camera.process.log, re.DOTALL)

    empty = camera.ask(0 * grey)
    assert (empty.width, empty.fields, empty.point_step) == (0, cloud.fields, cloud.point_step)
    assert len(cloud_to_keypoints(empty)) == 0
    probe.status("processing", "no keypoints", lambda: camera.send(0 * grey))


def test_parameters_apply_from_the_next_frame(probe, camera, grey):
    settings = {}
    for change in (
        {"num_levels": 2, "tau_lc": 0.1},
        {"tau_plus": 1, "tau_minus": 2},  # integers for doubles
        {"profile": "robust", "max_keypoints": 99, "spread": True, "border": 4, "threads": 2},
        {"profile": "matching", "max_keypoints": 99},
    ):
        assert probe.set(NODE, **change).successful
        settings |= change
        expected = Detector(**settings).detect(grey)
        np.testing.assert_array_equal(cloud_to_keypoints(camera.ask(grey)), expected)
    for descriptor in ("ffd", "orb", "rootsift", "none"):
        for upright in (True, False):
            changes = {"descriptor": descriptor, "upright": upright}
            assert probe.set(NODE, orientation=True, **changes).successful
            found = cloud_to_keypoints(camera.ask(grey))
            assert_same_fields(found, describe(grey, expected, **changes))
    assert "preparing kernels for describing keypoints" in camera.process.log
    assert camera.process.log.count("preparing kernels for the matching profile") == 1


def test_refused_parameters_change_nothing(probe, camera, grey):
    for name, value in (
        ("tau_lc", float("nan")),
        ("tau_lc", -0.1),
        ("tau_lc", 5),
        ("tau_lc", "high"),
        ("tau_lc", None),
        ("num_levels", 7),
        ("num_levels", 2.5),
        ("profile", "best"),
        ("range_max", -1.0),
        ("transport", "compressed"),
        ("mask", "/absent.png"),
    ):
        result = probe.set(NODE, tau_plus=0.2, **{name: value})
        assert not result.successful
        assert name in result.reason or value in result.reason
    np.testing.assert_array_equal(cloud_to_keypoints(camera.ask(grey)), Detector().detect(grey))
    names = ["tau_lc", "num_levels"]
    tau, levels = probe.call(
        DescribeParameters, f"{NODE}/describe_parameters", names=names
    ).descriptors
    assert (tau.type, tau.floating_point_range[0].to_value) == (ParameterType.PARAMETER_DOUBLE, 1)
    assert (levels.integer_range[0].to_value, "levels" in levels.description) == (6, True)


def test_mask_file(probe, camera, grey, tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.array([[0, 255]], np.uint8))
    assert probe.set(NODE, mask=str(tmp_path / "mask.png")).successful
    assert cloud_to_keypoints(camera.ask(grey))["x"].min() > 159
    assert 99 < cloud_to_keypoints(camera.ask(grey[:, :200]))["x"].min() < 159
    assert probe.set(NODE, mask="").successful
    assert cloud_to_keypoints(camera.ask(grey))["x"].min() < 30


def test_what_the_mask_hides_stays_out_of_the_range(probe, camera, tmp_path):
    image, mask = with_hot_body()
    cv2.imwrite(str(tmp_path / "mask.png"), 255 * mask)
    assert probe.set(NODE, mask=str(tmp_path / "mask.png")).successful
    expected = Detector().detect(image, mask, measure_range(image, mask))
    assert camera.ask(image).width == len(expected) > 100


def test_overlays(probe, camera, colour):
    for message_type, topic in ((CompressedImage, "overlay/compressed"), (Image, "overlay")):
        overlays = probe.collect(message_type, f"{NODE}/{topic}")
        overlay = probe.wait(lambda o=overlays: o, lambda: camera.send(colour))[0]
        drawn = np.abs(decode(overlay).astype(int) - colour).max(axis=2) > 40
        assert 0.05 < drawn.mean() < 0.5
        assert overlay.header.frame_id == "eye"
    assert (overlay.encoding, overlay.step) == ("bgr8", 3 * 320)


def test_a_namespaced_node_reads_the_shipped_kind_of_file(probe, grey, tmp_path):
    shipped = (Path(__file__).parents[2] / "config" / "detector.yaml").read_text()
    text = shipped.replace("tau_plus: 0.7", "tau_plus: 1").replace("border:", "boarder:")
    (tmp_path / "own.yaml").write_text(text)
    process = probe.start("detector", "--params-file", str(tmp_path / "own.yaml"))
    found = cloud_to_keypoints(FakeCamera(probe, OUTPUT).connect(grey).ask(grey))
    np.testing.assert_array_equal(found, Detector(tau_plus=1).detect(grey))
    assert "no parameter boarder; did you mean border?" in process.log


@pytest.mark.parametrize("override", [{"num_levels": 9}, {"tau_lc": "x"}, {"mask": "/absent.png"}])
def test_a_bad_parameter_at_the_start_is_one_clear_line(probe, override):
    process = probe.start("detector", **override)
    assert process.popen.wait(60) == 2
    assert re.search(r"^error: (\w+ must be|cannot read /absent.png)", process.log, re.MULTILINE)
    assert "Traceback" not in process.log


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_end_it_quietly(probe, camera, scene, number, tmp_path):
    for _ in range(3):
        camera.send(scene[0].main.pixels)
    assert camera.process.stop(number) == 0
    compiling = probe.start("tracker", environment={"NUMBA_CACHE_DIR": str(tmp_path)})
    probe.wait(lambda: "preparing kernels" in compiling.log)
    assert compiling.stop(number) == 0
    assert "listening" not in compiling.log
    assert "Traceback" not in camera.process.log + compiling.log


def test_the_subscriber_example_in_the_docs(probe, camera, grey):
    page = (Path(__file__).parents[2] / "docs" / "detector.md").read_text()
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    remap = "--ros-args", "-r", f"__ns:={probe.namespace}"
    process = probe.run([sys.executable, "-u", "-c", example, *remap])
    expected = f"{len(Detector().detect(grey))} keypoints"
    probe.wait(lambda: expected in process.log, lambda: camera.send(grey))
