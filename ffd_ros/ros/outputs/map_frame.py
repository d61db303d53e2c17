"""The robot in the map: the transform from map to odom (REP 105), and ~/pose."""

from __future__ import annotations

import threading
import time
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Header

from ffd_ros.cameras.poses import carried, turned
from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link, TfError
from ffd_ros.mapping.recognition import Belief
from ffd_ros.ros.diagnostics import steady_timer
from ffd_ros.ros.inputs.tf_listener import LONG_GLANCE_SECONDS, TfListener, TFMessage
from ffd_ros.ros.outputs.messages import pose_message, pose_of, transform_message
from ffd_ros.ros.outputs.odom_frame import START_VARIANCE
from ffd_ros.ros.outputs.settings import MapSettings

_TF_PATIENCE = 0.3  # seconds, for the robot's own odometry to reach a keyframe's stamp
_POLL_SECONDS = 0.01
# The variance of odometry's rotation falls to this share at a reset, and a loss adds this much.
_BY_A_RESET, _BY_A_LOSS = 0.01, 1e-3


class _Fix(NamedTuple):
    """What a keyframe has shown."""

    stamp: int
    belief: Belief
    from_tracker: np.ndarray  # 4x4, the tracker's odom in the map
    from_tf: np.ndarray | None  # likewise that of TF, which may be another estimator's


class MapFrameOutput:
    """Both go out with each pose of the tracker, while the place is known."""

    def __init__(self, node: Node, listener: TfListener, settings: MapSettings) -> None:
        #: Why there is no transform, though the place is known.
        self.trouble = "" if TFMessage else "no transform is published: tf2_msgs is not installed"
        self._settings, self._lock = settings, threading.Lock()
        self._poses = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self._transforms = node.create_publisher(TFMessage, "/tf", 100) if TFMessage else None
        self._fix: _Fix | None = None
        self._began, self._stamp, self._variance = 0, 0, 0.0
        self._listener = listener
        listener.search("odom", True)
        # Until a keyframe names the camera's frame, any link may be on the way to it.
        self._first_glances = steady_timer(node, LONG_GLANCE_SECONDS / 2, listener.glance)

    @property
    def is_known(self) -> bool:
        """Whether the place is."""
        return self._fix is not None

    def take_keyframe(self, odometry: Odometry, belief: Belief | None) -> None:
        """Its message, and its pose in the map. Call this off the executor's thread."""
        stamp, fix = stamp_nanoseconds(odometry.header.stamp), None
        frames = odometry.header.frame_id.lstrip("/"), odometry.child_frame_id.lstrip("/")
        self._listener.follow(frames)
        self._first_glances.cancel()
        if belief:
            own = pose_of(odometry.pose.pose)
            by_tf = self._look_up(*frames, stamp, own)
            from_tf = None if by_tf is None else belief.pose @ np.linalg.inv(by_tf)
            fix = _Fix(stamp, belief, belief.pose @ np.linalg.inv(own), from_tf)
        with self._lock:
            self._fix = fix if stamp >= self._began else None

    def take_odometry(self, message: Odometry) -> None:
        """After a reset or a loss, the place is unknown until a later keyframe has told it."""
        stamp = stamp_nanoseconds(message.header.stamp)
        variance = float(np.reshape(message.pose.covariance, (6, 6))[3:, 3:].trace())
        with self._lock:
            marked = variance >= START_VARIANCE  # the other signs serve if that message is lost
            reset = marked or variance < _BY_A_RESET * self._variance or stamp < self._stamp
            if reset or variance > self._variance + _BY_A_LOSS:
                kept = self._fix and stamp <= self._fix.stamp and stamp >= self._stamp
                self._began, self._fix = stamp, self._fix if kept else None
            # The mark is no variance that the next one could be compared with.
            self._stamp, self._variance, fix = stamp, np.nan if marked else variance, self._fix
        if fix and stamp > fix.stamp - NANOSECONDS:  # or it is of a clock that has gone back since
            self._publish(message, stamp, fix)

    def _publish(self, odometry: Odometry, stamp: int, fix: _Fix) -> None:
        frame, odom = self._settings.map_frame.lstrip("/"), odometry.header.frame_id.lstrip("/")
        if frame == odom:
            self.trouble = f"no transform is published: map_frame and odom_frame are both {frame}"
        elif self._transforms and fix.from_tf is not None:
            ahead = stamp + round(self._settings.transform_tolerance * NANOSECONDS)
            link = Link.of(ahead, frame, odom, fix.from_tf)
            self._listener.ignore(link)
            self._transforms.publish(TFMessage(transforms=[transform_message(link)]))
        pose = fix.from_tracker @ pose_of(odometry.pose.pose)
        seconds = (stamp - fix.stamp) / NANOSECONDS
        covariance = carried(fix.belief.covariance, (pose - fix.belief.pose)[:3, 3])
        twist = np.reshape(odometry.twist.covariance, (6, 6))
        message = PoseWithCovarianceStamped(
            header=Header(stamp=odometry.header.stamp, frame_id=frame)
        )
        message.pose.pose = pose_message(pose)
        message.pose.covariance = (covariance + seconds**2 * turned(twist, pose)).ravel()
        self._poses.publish(message)

    def _look_up(self, odom: str, camera: str, stamp: int, own: np.ndarray) -> np.ndarray | None:
        """The camera in odom as TF has it, or as the tracker does if TF does not join the two."""
        if not self._transforms:
            return own
        self.trouble = ""
        deadline = time.monotonic() + _TF_PATIENCE
        while True:
            try:
                with self._listener.tree() as tree:
                    return tree.pose(odom, camera, stamp) if tree.joins(odom, camera) else own
            except TfError as error:
                if not error.late or time.monotonic() > deadline:
                    self.trouble = f"no transform is published: TF has no pose: {error}"
                    return None
            time.sleep(_POLL_SECONDS)
