"""What cameras send."""

import array
import dataclasses
import importlib.util
import os

import cv2
import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from ffd_ros import Calibration, Camera, Detector, measure_range
from ffd_ros.images.encodings import decode, decode_colour
from ffd_ros.ros.clouds import cloud_to_array, cloud_to_keypoints
from ffd_ros.ros.diagnostics import OK, WARN
from ffd_ros.ros.outputs.colour import colour_picture, working_bridge
from ffd_ros.ros.outputs.messages import camera_info_message, image_message

from ..pictures import BAYER, COLOUR, ENCODINGS, GENERIC, image_fields
from .harness import FakeCamera, header

OUTPUT = "ffd_detector/keypoints"
K = (300.0, 0.0, 161.0, 0.0, 310.0, 119.0, 0.0, 0.0, 1.0)
P = (250.0, 0.0, 150.0, 0.0, 0.0, 250.0, 125.0, 0.0, 0.0, 0.0, 1.0, 0.0)
LENS = Calibration(320, 240, K, "plumb_bob", (-0.2, 0.05, 0.0, 0.0, 0.0), p=P)

needs_bridge = pytest.mark.skipif(
    importlib.util.find_spec("cv_bridge") is None, reason="cv_bridge is not installed"
)


def assert_rays(cloud, camera):
    points = cloud_to_array(cloud)
    rays = np.column_stack([points["x"], points["y"]])
    assert len(rays) > 50
    np.testing.assert_allclose(rays, camera.rays(points["u"], points["v"]), atol=1e-6)


def test_encoding_and_size_may_change_with_every_frame(probe, colour, grey):
    probe.start("detector")
    camera, overlays = FakeCamera(probe, OUTPUT), probe.collect(Image, "ffd_detector/overlay")
    probe.wait(lambda: overlays, lambda: camera.send(grey))
    camera.connect(grey)
    for index, encoding in enumerate(ENCODINGS):
        picture = colour[: 240 - 2 * index]
        message = Image(**image_fields(picture, encoding, index % 3 * 3, index % 2))
        cloud, pixels = camera.ask(message), decode(message)
        expected = Detector().detect(pixels, None, measure_range(pixels))
        np.testing.assert_array_equal(cloud_to_keypoints(cloud), expected)
        probe.wait(lambda c=cloud: overlays[-1].header == c.header)
        assert overlays[-1].height == len(picture)


def test_a_parameter_fixes_the_range(probe, grey):
    probe.start("detector", range_min=1000, range_max=1255)
    found = FakeCamera(probe, OUTPUT).connect(grey).ask(grey.astype(np.uint16) + 1000)
    np.testing.assert_array_equal(cloud_to_keypoints(found), Detector().detect(grey))


def test_garbage_is_dropped_counted_and_throttled(probe, colour, grey):
    process = probe.start("detector", max_megapixels=0.1, queue_size=20)
    camera, good = FakeCamera(probe, OUTPUT).connect(grey), image_fields(colour, "mono8")
    answered = len(camera.clouds)
    for length in range(5):
        camera.send(Image(**good | {"data": array.array("B", bytes(length))}))
    camera.send(Image(**good | {"encoding": "h264"}))
    camera.send(Image())
    camera.send(np.zeros((400, 400), np.uint8))
    assert camera.ask(grey).width > 0
    assert len(camera.clouds) == answered + 1
    probe.status("input", frames_rejected=8)
    assert process.log.count("bytes of data") == 1
    assert all(words in process.log for words in ("'h264'", "limit of 0.1 megapixels"))


def test_compressed_transport(probe, colour, grey):
    def message(pixels, suffix, name):
        return CompressedImage(
            format=name, data=array.array("B", cv2.imencode(suffix, pixels)[1].tobytes())
        )

    process = probe.start(
        "detector", "-r", "image:=cam/raw", transport="compressed", max_megapixels=0.1, queue_size=5
    )
    camera = FakeCamera(probe, OUTPUT, "cam/raw/compressed", message_type=CompressedImage)
    camera.calibrate(LENS)
    camera.connect(message(grey, ".jpg", "jpg"))
    camera.send(CompressedImage(format="jpeg", data=array.array("B", b"\xff\xd8 and no more")))
    camera.send(message(np.zeros((999, 999), np.uint8), ".png", "png"))
    cloud = camera.ask(message(colour, ".png", "rgb8; jpeg compressed bgr8"))
    np.testing.assert_array_equal(cloud_to_keypoints(cloud), Detector().detect(colour))
    assert_rays(cloud, Camera.from_calibration(LENS))
    assert all(words in process.log for words in ("damaged", "999x999"))


def test_calibration_may_change_with_every_frame(probe, grey):
    process = probe.start("detector")
    camera = FakeCamera(probe, OUTPUT).connect(grey)
    assert probe.status("calibration", "no CameraInfo")["level"] == WARN
    assert_rays(camera.ask(grey), Camera.nominal(320, 240))
    assert "uncalibrated" in process.log
    for change, words in (
        ({}, "calibrated (plumb_bob)"),
        ({"k": (0.0,) * 9}, "no valid focal length"),
        ({"distortion_model": "equidistant", "d": (0.1, 0, 0, 0)}, "(equidistant)"),
        ({"width": 640, "height": 480}, "for 640x480 images, but they are 320x240"),
        ({"width": 999, "height": 999, "roi": (8, 4, 640, 480), "binning": (2, 2)}, "(plumb_bob)"),
        ({"distortion_model": "rational_polynomial", "d": (0.1,) * 2 + (0.01,) * 6}, "(rational"),
    ):
        calibration = dataclasses.replace(LENS, **change)
        camera.calibrate(calibration)
        usable = probe.status("calibration", words, lambda: camera.send(grey))["level"] == OK
        assert usable == ("(" in words)
        expected = Camera.from_calibration(calibration) if usable else Camera.nominal(320, 240)
        assert_rays(camera.ask(grey), expected)


def test_rectified_topic_with_a_calibration_published_once(probe, grey):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    info = probe.node.create_publisher(CameraInfo, "left/camera_info", latched)
    info.publish(camera_info_message(LENS, header(0)))
    probe.start("detector", "-r", "image:=left/image_rect_color")
    camera = FakeCamera(probe, OUTPUT, "left/image_rect_color").connect(grey)
    probe.status("calibration", "(rectified)", lambda: camera.send(grey))
    assert_rays(camera.ask(grey), Camera.from_calibration(LENS, rectified=True))
    assert probe.set("ffd_detector", rectification="raw").successful
    assert_rays(camera.ask(grey), Camera.from_calibration(LENS))


@pytest.mark.parametrize(
    "bridge",
    [
        "raise AttributeError('_ARRAY_API not found')",
        "import os\nclass CvBridge:\n    def imgmsg_to_cv2(*_): os._exit(139)",
    ],
)
def test_a_broken_cv_bridge_stops_nothing(probe, colour, tmp_path, bridge):
    (tmp_path / "cv_bridge.py").write_text(bridge)
    paths = f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"
    probe.start("detector", environment={"PYTHONPATH": paths})
    camera, overlays = FakeCamera(probe, OUTPUT), probe.collect(Image, "ffd_detector/overlay")
    message = Image(**image_fields(colour, "rgb8"))
    overlay = probe.wait(lambda: overlays, lambda: camera.send(message))[0]
    assert (decode(overlay) == colour).all(axis=2).mean() > 0.5


@needs_bridge
@pytest.mark.parametrize("encoding", ["mono8", "mono16", *COLOUR, *GENERIC, *BAYER, "yuv422"])
def test_decoding_equals_cv_bridges(colour, encoding):
    message = Image(**image_fields(colour, encoding))
    wanted = "passthrough" if encoding in GENERIC or "mono" in encoding else "bgr8"
    expected = working_bridge().imgmsg_to_cv2(
        message, wanted.replace("8", "16") if "16" in encoding else wanted
    )
    ours = decode_colour(message)
    expected = expected[..., 0] if encoding.endswith("C2") else expected
    np.testing.assert_array_equal(ours[..., :3] if wanted == "bgr8" else ours, expected)


@needs_bridge
def test_the_overlays_picture_comes_from_cv_bridge(colour, monkeypatch):
    message = Image(**image_fields(colour, "rgb8"))
    monkeypatch.delattr("ffd_ros.ros.outputs.colour.decode_colour")
    np.testing.assert_array_equal(colour_picture(message, decode(message), None), colour)


def test_data_is_assigned_as_an_array_of_bytes(colour, monkeypatch):
    assigned = []
    monkeypatch.setattr(Image, "data", property(None, lambda _, value: assigned.append(value)))
    image_message(colour, header(0))
    assert (assigned[-1].typecode, assigned[-1].tobytes()) == ("B", colour.tobytes())
