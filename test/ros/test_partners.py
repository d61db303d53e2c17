"""The tracker's second camera: depth, a raw pair, and what can be amiss with either."""

import dataclasses
import itertools

import numpy as np
import pytest
import rclpy
from sensor_msgs.msg import CompressedImage, Image

from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL
from ffd_ros.recordings import open_source
from ffd_ros.ros.clouds import cloud_to_array
from ffd_ros.ros.diagnostics import ERROR, OK, WARN
from ffd_ros.ros.inputs.camera_topics import CameraTopics
from ffd_ros.ros.inputs.settings import InputSettings

from ..pictures import compressed_depth
from .harness import FakeCamera
from .rigs import OUTPUT, PairedCamera, matrix


def rendered(name):
    """Seven frames, and the true pose of the last in odom."""
    source = open_source(name)
    frames, truth = list(itertools.islice(source.frames(pytest.fail), 7)), source.ground_truth()
    first, last = (truth[frames[index].stamp] for index in (0, -1))
    return frames, BODY_FROM_OPTICAL @ np.linalg.inv(first) @ last


@pytest.fixture(scope="module")
def depth_scene():
    return rendered("scene:depth")


def with_partner(frames, convert):
    return [
        dataclasses.replace(
            f, partner=dataclasses.replace(f.partner, pixels=convert(f.partner.pixels))
        )
        for f in frames
    ]


def metres(depth):
    return np.where(depth, depth / 1000, np.nan).astype(np.float32)


@pytest.mark.parametrize("form", ["millimetres", "metres", "compressed"])
def test_depth_gives_odometry(probe, depth_scene, form):
    (frames, truth), options = depth_scene, {}
    if form == "metres":
        frames = with_partner(frames, metres)
    if form == "compressed":
        frames = with_partner(frames, lambda depth: CompressedImage(**compressed_depth(depth)))
        options = {"partner": "depth/image/compressedDepth", "kind": CompressedImage}
    camera = PairedCamera(probe, frames, **options)
    last = [camera.pose(frame) for frame in frames[1:]][-1]
    np.testing.assert_allclose(matrix(last.pose.pose), truth, atol=0.015)
    assert "odometry from a depth camera" in camera.process.log


def test_depth_follows_its_image_into_the_optical_frame(probe, depth_scene):
    camera = PairedCamera(probe, depth_scene[0], optical_frame="lens")
    assert camera.odometry[-1].child_frame_id == "lens"
    camera.right.frame = "depth_eye"  # which is elsewhere, and must not follow
    probe.status("odometry", "is in the frame depth_eye", lambda: camera.send(depth_scene[0][0]))


def test_the_name_of_a_depth_topic_says_that_it_is_raw(probe):
    node = rclpy.create_node("reader", cli_args=["--ros-args", "-r", "depth/image:=d/image_raw"])
    try:
        topics = CameraTopics(node, Partner.DEPTH, InputSettings(), print)
        message = Image(height=1, width=1, encoding="16UC1", step=2, data=[1, 1])
        assert topics.picture(message, InputSettings()).rectified is False
    finally:
        node.destroy_node()


def test_depth_that_is_late_misplaced_or_no_depth(probe, depth_scene):
    frame = depth_scene[0][0]
    camera = PairedCamera(probe, [frame])
    unpaired = probe.status("partner")["frames_unpaired"]
    for _ in range(5):
        camera.pose(frame, skew=0.022)
    status = probe.status("partner")
    assert (status["level"], status["frames_unpaired"]) == (OK, unpaired)
    camera.right.frame = "depth_eye"
    assert camera.ask(frame).width == 300
    assert probe.status("odometry", "depth_eye")["level"] == ERROR
    assert camera.ask(with_partner([frame], lambda _: frame.main.pixels)[0]).width == 300
    assert "depth image dropped: 'bgr8' is no depth image" in camera.process.log


def test_a_raw_pair_is_told_by_its_pictures_whatever_its_name(probe):
    frames, truth = rendered("scene:raw")
    camera = PairedCamera(probe, frames, "-r", "right/image:=r/image_rect", partner="r/image_rect")
    last = [camera.pose(frame) for frame in frames[1:]][-1]
    np.testing.assert_allclose(matrix(last.pose.pose), truth, atol=0.01)
    for part in ("calibration", "right calibration"):
        message = probe.status(part)["message"]
        assert ("a raw stereo pair" in message, "rectified" in message) == (True, False)
    assert camera.process.log.count("odometry from a raw stereo pair") == 1


def test_a_fault_of_the_rig_is_named(probe, scene):
    camera, right = PairedCamera(probe, scene), scene[0].partner.calibration
    p = list(right.p)
    p[3] *= 1000
    camera.right.calibrate(dataclasses.replace(right, p=tuple(p)))
    assert probe.status("odometry", "baseline", lambda: camera.send(scene[0]))["level"] != OK
    probe.wait(lambda: any("WARN" in s and "baseline" in s for s in camera.process.log.split("\n")))


def test_of_two_partners_the_right_one_is_used_while_it_publishes(probe, scene, depth_scene):
    depth = FakeCamera(probe, OUTPUT, "depth/image")
    camera = PairedCamera(probe, scene)
    probe.wait(lambda: "right/image is used, and" in camera.process.log)
    assert "stereo pair" in probe.status("odometry", "tracks agree")["rig"]
    probe.node.destroy_publisher(camera.right.images)
    camera.right = depth
    probe.status("odometry", "", lambda: camera.send(depth_scene[0][0]), rig="a depth camera")
    probe.node.destroy_publisher(depth.images)
    probe.status("odometry", "has a publisher", lambda: camera.left.send(scene[0].main.pixels))


@pytest.mark.parametrize("name", ["right/image", "depth/image"])
def test_a_named_partner_that_does_not_come_is_missed(probe, grey, name):
    process = probe.start("tracker", "-r", f"{name}:=second/image")
    camera, topic = FakeCamera(probe, OUTPUT).connect(grey), f"{probe.namespace}/second/image"
    assert probe.status("partner", f"no publisher on {topic}")["level"] == WARN
    probe.wait(lambda: f"no publisher on {topic}; remap `{name}`" in process.log)
    assert process.log.index("kernels for odometry") < process.log.index("listening")
    if name == "right/image":
        probe.node.create_publisher(Image, topic, 1)
        probe.status("partner", "has a publisher, but no frame", lambda: camera.send(grey))


def test_stamps_that_never_match_are_named(probe, scene):
    camera = PairedCamera(probe, scene)
    probe.status("partner", "over stereo_tolerance", lambda: camera.send(scene[0], skew=0.02))


def test_pairs_that_are_seconds_apart(probe, scene):
    camera = PairedCamera(probe, scene, max_gap=5)
    for _ in range(2):
        probe.pause(2.3)
        sent = camera.left.send(scene[0].main.pixels, camera.left.time + 2.3)
        probe.pause(0.05)
        camera.right.send(scene[0].partner.pixels, camera.left.time)
        assert np.isfinite(cloud_to_array(camera.left.answer(sent))["right_u"]).mean() > 0.7
