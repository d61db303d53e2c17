"""Images in a frame with x forward, as a simulator's are."""

import itertools

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose
from ffd_ros.recordings import open_source
from ffd_ros.ros.diagnostics import OK, WARN
from ffd_ros.ros.inputs.tf_listener import TFMessage
from ffd_ros.ros.outputs.messages import pose_of

from .harness import FakeCamera
from .rigs import NODE, PairedCamera
from .test_tf import OWN_TF, Robot, travelled

LEVEL = make_pose([0, 0, 0], [0.1, 0, 0.2])
MOUNT = LEVEL @ BODY_FROM_OPTICAL


def assert_true_path(camera, frames):
    last = [camera.pose(frame) for frame in frames[:9]][-1]
    truth = MOUNT @ travelled(8) @ np.linalg.inv(MOUNT)
    np.testing.assert_allclose(pose_of(last.pose.pose), truth, atol=0.01)


def test_an_optical_frame_of_the_urdf_is_named_and_then_used_for_everything(probe):
    frames = list(itertools.islice(open_source("scene:depth").frames(pytest.fail), 9))
    robot = Robot(probe)
    robot.fix("base_link", "eye", LEVEL)
    robot.fix("eye", "eye_optical", BODY_FROM_OPTICAL)
    camera = PairedCamera(probe, frames, *OWN_TF, base_frame="base_link")
    words = "eye has x forward, so points and poses are turned wrongly: set optical_frame to eye_op"
    assert probe.status("frame", words)["level"] == WARN
    assert words in camera.process.log
    camera.pose(frames[2])

    assert probe.set(NODE, optical_frame="eye_optical").successful
    landmarks = probe.collect(PointCloud2, f"{NODE}/landmarks")
    keyframes = probe.collect(Odometry, f"{NODE}/keyframes/odometry")
    probe.collect(PointCloud2, f"{NODE}/keyframes")
    camera.left.optical_frame = "eye_optical"
    probe.wait(lambda: landmarks and keyframes, lambda: camera.send(frames[0]))
    assert_true_path(camera, frames)
    assert landmarks[-1].header.frame_id == keyframes[-1].child_frame_id == "eye_optical"
    assert probe.status("frame", "taken to be in eye_optical")["level"] == OK
    assert probe.node.count_publishers(f"{probe.namespace}/tf_static") == 1


def test_without_one_the_motion_tells_and_the_frame_is_added(probe, scene):
    robot = Robot(probe)
    robot.fix("base_link", "eye", LEVEL)
    camera = PairedCamera(probe, scene, *OWN_TF, base_frame="base_link")
    assert probe.status("frame", "only motion can tell")["level"] == OK
    for frame in scene:
        camera.pose(frame)
    status = probe.status("frame", "base_link has left the floor")
    assert (status["level"], "frame: base_link has left" in camera.process.log) == (WARN, True)
    assert "set optical_frame to eye_optical; if z is forward, set it to eye" in status["message"]

    assert probe.set(NODE, optical_frame="eye_optical").successful
    camera.left.optical_frame = "eye_optical"
    camera.odometry.clear()
    camera.connect(scene[0])
    assert_true_path(camera, scene)
    assert probe.status("frame", "eye_optical is added to TF")["level"] == OK
    assert "tf: no pose" not in camera.process.log
    assert probe.set(NODE, optical_frame="eye").successful
    probe.status("frame", "eye is taken to have z forward", lambda: camera.send(scene[0]))


def test_the_detector_adds_the_frame_until_another_node_has_it(probe, grey):
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    heard = probe.collect(TFMessage, "tf_static", latched)
    probe.start("detector", *OWN_TF, optical_frame="lens")
    camera = FakeCamera(probe, "ffd_detector/keypoints")
    (link,) = probe.wait(lambda: camera.clouds and heard, lambda: camera.send(grey))[0].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("eye", "lens")
    np.testing.assert_allclose(pose_of(link.transform), BODY_FROM_OPTICAL, atol=1e-9)
    assert camera.clouds[-1].header.frame_id == "lens"
    camera.frame = "eye_optical"
    status = probe.status("frame", "lens is not in TF", lambda: camera.send(grey))
    assert status["level"] == WARN
    camera.frame = "eye"
    probe.status("frame", "lens is added", lambda: camera.send(grey))
    Robot(probe).fix("base_link", "lens", MOUNT)
    probe.status("frame", "taken to be in lens")
    probe.wait(lambda: probe.node.count_publishers(f"{probe.namespace}/tf_static") == 1)
