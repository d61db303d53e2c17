"""Stereo odometry in ROS's conventions: ~/odometry, ~/path and, if asked for, TF."""

from __future__ import annotations

from collections import deque

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from std_msgs.msg import Header

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, quaternion
from ffd_ros.odometry.results import Estimate
from ffd_ros.ros.outputs.settings import OdometrySettings

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_BODY_AXES = np.kron(np.eye(2), BODY_FROM_OPTICAL[:3, :3])
# rclpy converts a Path pose by pose, so a long one is sent only a few times a second.
_PATH_POSES_PER_SECOND = 4000


def check_tf(wanted: bool) -> None:
    """Raise ValueError if TF is wanted but cannot be sent."""
    if wanted and TFMessage is None:
        raise ValueError("publish_tf needs the package tf2_msgs, which is not installed")


def odometry_message(estimate: Estimate, header: Header, settings: OdometrySettings) -> Odometry:
    """The pose in the odom frame (REP 105), and the twist in the child frame."""
    pose, child_axes = BODY_FROM_OPTICAL @ estimate.pose, np.eye(6)
    if settings.body_frame:
        pose, child_axes = pose @ BODY_FROM_OPTICAL.T, _BODY_AXES
    message = Odometry(header=Header(stamp=header.stamp, frame_id=settings.odom_frame))
    message.child_frame_id = settings.body_frame or header.frame_id
    message.pose.pose = Pose(
        position=Point(**_named(pose[:3, 3])), orientation=Quaternion(**_named(quaternion(pose)))
    )
    message.pose.covariance = (_BODY_AXES @ estimate.covariance @ _BODY_AXES.T).ravel()
    velocity = child_axes @ estimate.velocity
    message.twist.twist.linear = Vector3(**_named(velocity[:3]))
    message.twist.twist.angular = Vector3(**_named(velocity[3:]))
    message.twist.covariance = (child_axes @ estimate.velocity_covariance @ child_axes.T).ravel()
    return message


def transform_message(odometry: Odometry) -> TransformStamped:
    """The same pose for TF."""
    message = TransformStamped(header=odometry.header, child_frame_id=odometry.child_frame_id)
    position = odometry.pose.pose.position
    message.transform.translation = Vector3(x=position.x, y=position.y, z=position.z)
    message.transform.rotation = odometry.pose.pose.orientation
    return message


def _named(values: np.ndarray) -> dict[str, float]:
    return dict(zip("xyzw", values.tolist(), strict=False))


class OdometryOutput:
    """The publishers, and the bounded path."""

    def __init__(self, node: Node, depth: int) -> None:
        self._odometry = node.create_publisher(Odometry, "~/odometry", depth)
        self._path = node.create_publisher(Path, "~/path", 1)
        self._tf = node.create_publisher(TFMessage, "/tf", 100) if TFMessage else None
        self._poses: deque[PoseStamped] = deque()
        self._path_sent = 0.0

    def clear_path(self) -> None:
        """Forget the poses so far."""
        self._poses.clear()

    def publish(self, estimate: Estimate, header: Header, settings: OdometrySettings) -> None:
        """Send one estimate on every topic that wants it."""
        odometry = odometry_message(estimate, header, settings)
        self._odometry.publish(odometry)
        if self._tf and settings.publish_tf:
            self._tf.publish(TFMessage(transforms=[transform_message(odometry)]))
        self._poses.append(PoseStamped(header=odometry.header, pose=odometry.pose.pose))
        while len(self._poses) > settings.path_length:
            self._poses.popleft()
        due = abs(estimate.stamp - self._path_sent) >= len(self._poses) / _PATH_POSES_PER_SECOND
        if due and self._path.get_subscription_count():
            self._path.publish(Path(header=odometry.header, poses=list(self._poses)))
            self._path_sent = estimate.stamp
