"""The tracker in a robot's TF tree."""

import contextlib

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import Transform
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose
from ffd_ros.cameras.tf_tree import Link, TfError
from ffd_ros.recordings.scene import camera_pose
from ffd_ros.ros.diagnostics import OK, WARN
from ffd_ros.ros.inputs.tf_listener import TfListener, TFMessage
from ffd_ros.ros.outputs.messages import pose_of, transform_message

from .rigs import NODE, PairedCamera, matrix, message_for

pytest.importorskip("tf2_msgs")

OWN_TF = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"
BRACKET = make_pose([0, 0.3, 0.5], [0.4, 0.1, 0.6])
MOUNT = BRACKET @ BODY_FROM_OPTICAL


def travelled(index):
    return np.linalg.inv(camera_pose(0)) @ camera_pose(index)


class Robot:
    """Publishes transforms, and keeps what the tracker adds."""

    def __init__(self, probe):
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._static = probe.node.create_publisher(TFMessage, "tf_static", latched)
        self.moving = probe.node.create_publisher(TFMessage, "tf", 100)
        self._fixed, self._sent, self._heard = {}, [], probe.collect(TFMessage, "tf")

    @staticmethod
    def _transform(parent, child, pose, seconds):
        return transform_message(Link.of(round(seconds * 1e9), parent, child, pose))

    def fix(self, parent, child, pose):
        self._fixed[child] = self._transform(parent, child, pose, 0)
        self._static.publish(TFMessage(transforms=list(self._fixed.values())))

    def mount(self):
        self.fix("camera_link", "eye", BODY_FROM_OPTICAL)
        self.fix("base_link", "camera_link", BRACKET)

    def move(self, parent, child, pose, seconds):
        self._sent.append(self._transform(parent, child, pose, seconds))
        self.moving.publish(TFMessage(transforms=self._sent[-1:]))

    @property
    def added(self):
        return [t for message in self._heard for t in message.transforms if t not in self._sent]


class Unconnected(PairedCamera):
    """For a tracker that is not expected to give poses yet."""

    def connect(self, frame):
        self.probe.status("tf", "waiting", lambda: self.send(frame))


@pytest.fixture
def robot(probe):
    return Robot(probe)


def test_a_fixed_mounting(probe, robot, scene):
    robot.mount()
    camera = PairedCamera(probe, scene, *OWN_TF, base_frame="base_link", publish_tf=True)
    np.testing.assert_allclose(matrix(camera.odometry[0].pose.pose), np.eye(4), atol=1e-9)
    last = [camera.pose(frame) for frame in scene[1:9]][-1]
    before, truth = (MOUNT @ travelled(index) @ np.linalg.inv(MOUNT) for index in (7, 8))
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    np.testing.assert_allclose(matrix(last.pose.pose), truth, atol=0.01)
    speed, step = last.twist.twist.linear, np.linalg.inv(before) @ truth
    np.testing.assert_allclose([speed.x, speed.y, speed.z], step[:3, 3] / 0.05, atol=0.1)

    message = probe.wait(lambda: [t for t in robot.added if t.header == last.header])
    np.testing.assert_allclose(pose_of(message[0].transform), truth, atol=0.01)
    assert {transform.child_frame_id for transform in robot.added} == {"base_link"}
    assert robot.added[0].header.stamp == camera.odometry[0].header.stamp
    assert probe.status("tf", "broadcasting odom -> base_link")["level"] == OK
    assert "tf: " not in camera.process.log  # it has had no complaint
    assert probe.node.count_subscribers(f"{probe.namespace}/tf_static") == 1

    assert probe.call(Trigger, f"{NODE}/reset").success
    origin = camera.pose(scene[9])
    message = probe.wait(lambda: [t for t in robot.added if t.header == origin.header])
    assert message[0].transform == Transform()  # exactly, or RTAB-Map would not notice


def test_a_late_mounting_is_awaited_and_then_tf_is_left_alone(probe, robot, scene):
    robot.fix("camera_link", "eye", BODY_FROM_OPTICAL)
    camera = Unconnected(probe, scene, *OWN_TF, base_frame="base_link")
    words = "base_link -> eye in TF: eye is under camera_link and base_link is not in TF"
    probe.wait(lambda: words in camera.process.log, lambda: camera.send(scene[0]))
    camera.ask(scene[1])
    assert not camera.odometry
    robot.mount()
    first = probe.wait(lambda: camera.odometry, lambda: camera.send(scene[1]))[0]
    np.testing.assert_allclose(matrix(first.pose.pose), np.eye(4), atol=1e-9)
    assert min(first.pose.covariance[0], first.twist.covariance[0]) >= 9999
    probe.status("tf", "reporting odom -> base_link")
    probe.wait(lambda: robot.moving.get_subscription_count() == 1)  # the test's own
    assert not robot.added


def test_a_camera_that_moves_on_a_robot_that_stands(probe, robot, scene):
    class OnAnArm(PairedCamera):
        def send(self, frame, skew=0.002):
            # The arm's samples come after the image, and lie on both sides of its stamp.
            sent, index = super().send(frame, skew), int(frame.name)
            for part in (-0.3, 0.2):
                pose = BRACKET @ BODY_FROM_OPTICAL @ travelled(index + part * bool(index))
                robot.move("base_link", "arm", pose, self.left.time + 0.05 * part)
            return sent

    robot.fix("arm", "eye", np.eye(4))
    camera = OnAnArm(probe, scene, *OWN_TF, base_frame="base_link")
    last = [camera.pose(frame) for frame in scene[1:9]][-1]
    np.testing.assert_allclose(matrix(last.pose.pose), np.eye(4), atol=0.01)
    speed, turn = last.twist.twist.linear, last.twist.twist.angular
    assert np.linalg.norm([speed.x, speed.y, speed.z]) < 0.1  # the camera's is 1.4
    assert np.linalg.norm([turn.x, turn.y, turn.z]) < 0.03
    PairedCamera.send(camera, scene[9])
    assert probe.status("tf", "base_link -> arm ends 0.04 s before")["level"] == WARN

    camera.left.time = 10.0  # the bag starts again
    camera.odometry.clear()
    probe.wait(lambda: len(camera.odometry) > 2, lambda: camera.send(scene[0]))
    assert camera.odometry[-1].header.stamp.sec < 100


def test_the_listener_forgets_what_is_ahead_of_a_clock_that_has_gone_back(probe):
    node = rclpy.create_node(
        "listening",
        namespace=probe.namespace,
        cli_args=["--ros-args", *OWN_TF, "-p", "use_sim_time:=true"],
    )
    robot, listener = Robot(probe), TfListener(node, pytest.fail)
    listener.follow(("odom", "base"))
    listener.search("test", True)

    def is_known(seconds):
        rclpy.spin_once(node, timeout_sec=0)
        with listener.tree() as tree, contextlib.suppress(TfError):
            return tree.pose("odom", "base", seconds * 10**9) is not None

    try:
        node.get_clock().set_ros_time_override(Time(seconds=200))
        probe.wait(lambda: is_known(200), lambda: robot.move("odom", "base", MOUNT, 200))
        probe.pause(0.3)
        node.get_clock().set_ros_time_override(Time(seconds=80))
        assert not is_known(200)
    finally:
        node.destroy_node()


@pytest.mark.parametrize("body", ["", "camera_link"])
def test_a_frame_of_the_robot_gets_no_second_parent(probe, robot, scene, body):
    robot.mount()
    camera = PairedCamera(probe, scene, *OWN_TF, publish_tf=True, body_frame=body)
    status = probe.status("tf", "set base_frame to the robot's root, base_link")
    assert f"{body or 'eye'} already has the parent" in status["message"]
    assert probe.set(NODE, base_frame="base_link").successful
    probe.wait(lambda: robot.added, lambda: camera.send(scene[0]))
    assert {transform.child_frame_id for transform in robot.added} == {"base_link"}


def test_it_yields_to_other_odometry_for_as_long_as_that_runs(probe, robot, scene):
    def drive():
        camera.send(scene[0])
        robot.move("odom", "base_link", np.eye(4), camera.left.time + 0.01)

    robot.mount()
    camera = PairedCamera(probe, scene, *OWN_TF, base_frame="base_link", publish_tf=True)
    probe.wait(lambda: robot.added)
    probe.status("tf", "another node publishes odom -> base_link", drive)
    last = robot.added[-1]
    for _ in range(3):
        camera.pose(scene[0])
    assert robot.added[-1] is last
    probe.node.destroy_publisher(robot.moving)
    probe.wait(lambda: robot.added[-1] is not last, lambda: camera.send(scene[0]))


def test_odometry_that_was_there_first_is_never_disturbed(probe, robot, scene):
    class OnWheels(PairedCamera):
        def send(self, frame, skew=0.002):
            robot.move("odom", "base_footprint", np.eye(4), self.left.time)
            robot.move("base_footprint", "base_link", np.eye(4), self.left.time)
            return super().send(frame, skew)

    robot.mount()
    camera = OnWheels(probe, scene, *OWN_TF, base_frame="base_link", publish_tf=True)
    for _ in range(4):
        probe.status("tf", "robot's root, base_footprint", lambda: camera.send(scene[0]))
    assert not robot.added


def test_a_body_frame_that_is_elsewhere_on_the_robot(probe, robot, scene):
    robot.mount()
    camera = PairedCamera(probe, scene, *OWN_TF, body_frame="base_link")
    probe.status("tf", "set base_frame instead of body_frame", lambda: camera.send(scene[0]))


def test_without_a_tree_the_optical_frame_is_broadcast(probe, robot, scene):
    PairedCamera(probe, scene, *OWN_TF, publish_tf=True)
    transform = probe.wait(lambda: robot.added)[0]
    assert (transform.header.frame_id, transform.child_frame_id) == ("odom", "eye")


def test_every_cloud_of_landmarks_has_a_private_transform(probe, robot, scene):
    private = probe.collect(TFMessage, f"{NODE}/tf")
    landmarks = probe.collect(PointCloud2, f"{NODE}/landmarks")
    camera = PairedCamera(probe, scene, *OWN_TF, body_frame="body")
    probe.wait(lambda: private and landmarks, lambda: camera.send(scene[0]))
    camera.ask(scene[0])
    for ask in (lambda: camera.ask(scene[1]), lambda: camera.left.ask(0 * scene[1].main.pixels)):
        stamp = message_for(probe, landmarks, ask()).header.stamp
        sent = probe.wait(lambda s=stamp: [m for m in private if m.transforms[0].header.stamp == s])
        assert [each.child_frame_id for each in sent[0].transforms] == ["body", "eye"]
        assert sent[0].transforms[1].transform.translation.x > 0.05
    assert not robot.added
