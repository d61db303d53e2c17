"""The robot in the map: the transform from map to odom (REP 105), and ~/pose."""

from __future__ import annotations

import threading
import time
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import TimeReference
from std_msgs.msg import Header

from ffd_ros.cameras.poses import propagate_covariance, rotate_covariance
from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link, TfError
from ffd_ros.mapping.recognition import Belief
from ffd_ros.ros.diagnostics import steady_timer
from ffd_ros.ros.inputs.tf_listener import LONG_GLANCE_SECONDS, TfListener, TFMessage
from ffd_ros.ros.outputs.messages import pose_message, pose_of, segment_of, transform_message
from ffd_ros.ros.outputs.odom_frame import START_VARIANCE
from ffd_ros.ros.outputs.settings import MapSettings

_TF_PATIENCE = 0.3  # seconds, for the robot's own odometry to reach a keyframe's stamp
_POLL_SECONDS = 0.01
_MOST_UNPAIRED = 100  # So many poses and segment numbers may wait for each other.


class _Correction(NamedTuple):
    """Where odom is in the map, according to one keyframe."""

    stamp: int
    segment: int
    belief: Belief
    from_tracker: np.ndarray  # 4x4, the tracker's odom in the map
    from_tf: np.ndarray | None  # likewise that of TF, which may be another estimator's


class MapFrameOutput:
    """Publishes the transform and ~/pose for each pose of the tracker, while the place is known."""

    def __init__(self, node: Node, listener: TfListener, settings: MapSettings) -> None:
        #: Why there is no transform, though the place is known.
        self.trouble = "" if TFMessage else "no transform is published: tf2_msgs is not installed"
        self._settings = settings
        self._lock = threading.Lock()
        self._poses = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self._transforms = node.create_publisher(TFMessage, "/tf", 100) if TFMessage else None
        self._correction: _Correction | None = None
        self._began = 0  # the stamp of odom's last start
        self._stamp = 0  # the stamp of the last pose
        self._segment: int | None = None  # the last pose's segment, if the tracker publishes it
        self._unpaired: dict[int, Odometry | int] = {}
        self._hears_segments = False
        self._listener = listener
        listener.search("odom", True)
        # Until a keyframe names the camera's frame, any link may be on the way to it.
        self._first_glances = steady_timer(node, LONG_GLANCE_SECONDS / 2, listener.glance)

    @property
    def is_known(self) -> bool:
        """Whether a keyframe of the last pose's segment has been placed in the map."""
        return self._correction is not None and self._segment in (None, self._correction.segment)

    def take_keyframe(self, odometry: Odometry, segment: int, belief: Belief | None) -> None:
        """Take a keyframe's odometry, and its pose in the map if it was placed.

        This may wait for TF, so call it off the executor's thread.
        """
        stamp = stamp_nanoseconds(odometry.header.stamp)
        odom = odometry.header.frame_id.lstrip("/")
        camera = odometry.child_frame_id.lstrip("/")
        correction = None
        self._listener.follow((odom, camera))
        self._first_glances.cancel()
        if belief:
            own = pose_of(odometry.pose.pose)
            by_tf = self._look_up(odom, camera, stamp, own)
            correction = _Correction(
                stamp=stamp,
                segment=segment,
                belief=belief,
                from_tracker=belief.pose @ np.linalg.inv(own),
                from_tf=None if by_tf is None else belief.pose @ np.linalg.inv(by_tf),
            )
        with self._lock:
            self._correction = correction if stamp >= self._began else None

    def take_segment(self, message: TimeReference) -> None:
        """Take the segment of the pose with the same stamp."""
        self._hears_segments = True
        self._pair(stamp_nanoseconds(message.header.stamp), segment_of(message))

    def take_odometry(self, message: Odometry) -> None:
        """Take a pose. It waits for its segment, unless the tracker publishes none."""
        if self._hears_segments:
            self._pair(stamp_nanoseconds(message.header.stamp), message)
        else:
            self._take_pose(message, None)

    def _pair(self, stamp: int, half: Odometry | int) -> None:
        other = self._unpaired.pop(stamp, None)
        if isinstance(half, int) and isinstance(other, Odometry):
            self._take_pose(other, half)
        elif isinstance(half, Odometry) and isinstance(other, int):
            self._take_pose(half, other)
        else:
            self._unpaired[stamp] = half
            if len(self._unpaired) > _MOST_UNPAIRED:
                del self._unpaired[next(iter(self._unpaired))]
                # The tracker may have been replaced by one that publishes no segments.
                self._hears_segments = any(isinstance(h, int) for h in self._unpaired.values())

    def _take_pose(self, message: Odometry, segment: int | None) -> None:
        """In a new segment, the place is unknown until one of its keyframes has told it.

        A tracker that was started again counts from 0, but marks its first pose.
        """
        stamp = stamp_nanoseconds(message.header.stamp)
        with self._lock:
            went_back = stamp < self._stamp
            if went_back or message.pose.covariance[-1] >= START_VARIANCE:
                self._began = stamp
                if went_back or (self._correction and self._correction.stamp < stamp):
                    self._correction = None
            self._stamp = stamp
            self._segment = segment
            correction = self._correction if self.is_known else None
        if (
            correction and stamp > correction.stamp - NANOSECONDS
        ):  # or it is of a clock that has gone back since
            self._publish(message, stamp, correction)

    def _publish(self, odometry: Odometry, stamp: int, correction: _Correction) -> None:
        frame = self._settings.map_frame.lstrip("/")
        odom = odometry.header.frame_id.lstrip("/")
        if frame == odom:
            self.trouble = f"no transform is published: map_frame and odom_frame are both {frame}"
        elif self._transforms and correction.from_tf is not None:
            ahead = stamp + round(self._settings.transform_tolerance * NANOSECONDS)
            link = Link.of(ahead, frame, odom, correction.from_tf)
            self._listener.ignore(link)
            self._transforms.publish(TFMessage(transforms=[transform_message(link)]))
        pose = correction.from_tracker @ pose_of(odometry.pose.pose)
        seconds = (stamp - correction.stamp) / NANOSECONDS
        covariance = propagate_covariance(
            correction.belief.covariance, (pose - correction.belief.pose)[:3, 3]
        )
        twist = np.reshape(odometry.twist.covariance, (6, 6))
        message = PoseWithCovarianceStamped(
            header=Header(stamp=odometry.header.stamp, frame_id=frame)
        )
        message.pose.pose = pose_message(pose)
        message.pose.covariance = (covariance + seconds**2 * rotate_covariance(twist, pose)).ravel()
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
