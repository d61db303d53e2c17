"""The robot in the map: the transform from map to odom (REP 105), and ~/pose.

Two odometries may be at work. The tracker's gives the keyframes, and carries ~/pose for as long as
its segment lasts. The one in TF, which may be the same, carries the transform for as long as it is
continuous.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Header

from ffd_ros.cameras.poses import (
    BODY_FROM_OPTICAL,
    inverted,
    on_the_floor,
    propagate_covariance,
    rotate_covariance,
)
from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.cameras.tf_tree import CLOCK_JUMP, Link, TfError
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.recognition import Belief
from ffd_ros.mapping.relative_pose import Step
from ffd_ros.ros.diagnostics import steady_timer
from ffd_ros.ros.inputs.robot_odometry import RobotOdometry, Waypoint, step_between
from ffd_ros.ros.inputs.tf_listener import LONG_GLANCE_SECONDS, TfListener
from ffd_ros.ros.keyframes import FrameNames
from ffd_ros.ros.outputs.map_transform import MapTransform
from ffd_ros.ros.outputs.messages import pose_message, pose_of
from ffd_ros.ros.outputs.odom_frame import START_VARIANCE, flat_covariance
from ffd_ros.ros.outputs.settings import MapSettings

_TICK_SECONDS = 0.05
_BRIDGE_SECONDS = 2.0  # for which a new segment's first keyframe waits for TF to reach its stamp
_MOST_WAITING = 30  # keyframes, and ten times as many poses, that TF has not reached
_USUALLY_WAITING = 5
_SAME_POSE = 1e-6
_LOST_SECONDS = 1.5  # without a pose of the tracker


class _Placed(NamedTuple):
    """A keyframe, and its pose in the map if that is known."""

    keyframe: Keyframe
    names: FrameNames
    belief: Belief | None

    @property
    def mounting(self) -> np.ndarray:
        """The camera's pose in the frame that is looked up in TF: the base, or else itself."""
        return np.eye(4) if self.keyframe.mounting is None else self.keyframe.mounting


class _Pose(NamedTuple):
    """One of the tracker's."""

    stamp: int
    message: Odometry
    segment: int | None

    @property
    def child(self) -> str:
        return str(self.message.child_frame_id).lstrip("/")


class MapFrameOutput:
    """Keyframes come on one thread, and poses on the executor's."""

    def __init__(self, node: Node, listener: TfListener, settings: MapSettings) -> None:
        self.settings = settings
        self.transform = MapTransform(node, listener, settings)
        #: Why the transform lags behind the keyframes, or "".
        self.lag = ""
        self._lock = threading.Lock()
        self._publisher = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self._robot = RobotOdometry(listener)
        self._is_trackers = True  # whether odom is, as far as TF tells
        self._jumps = 0
        self._last: _Placed | None = None
        self._waiting: deque[_Placed] = deque(maxlen=_MOST_WAITING)
        self._waypoint: Waypoint | None = None  # of the last keyframe that TF has reached
        self._poses: deque[_Pose] = deque(maxlen=10 * _MOST_WAITING)
        self._compared: _Pose | None = None  # the last of those that TF was asked about
        self._began = -math.inf  # the stamp at which the tracker last marked a start
        self._heard = -math.inf  # when its last pose came
        listener.search("odom", True)
        # Until a keyframe names the robot's frame, any link may be on the way to it.
        self._first_glances = steady_timer(node, LONG_GLANCE_SECONDS / 2, listener.glance)
        steady_timer(node, _TICK_SECONDS, self._tick)

    @property
    def is_known(self) -> bool:
        """Whether a keyframe of the tracker's present segment has been placed in the map."""
        last = self._last
        return bool(last and last.belief and self._is_current(last.keyframe))

    @property
    def is_tracked(self) -> bool:
        """Whether that is so, and the tracker still has poses."""
        return self.is_known and time.monotonic() < self._heard + _LOST_SECONDS

    def take_keyframe(self, keyframe: Keyframe, names: FrameNames, belief: Belief | None) -> None:
        """Take a keyframe, and its pose in the map if it was placed."""
        self._first_glances.cancel()
        with self._lock:
            self._robot.follow(names.odom, names.base or names.camera)
            self._last = _Placed(keyframe, names, belief)
            if belief is None:
                self._withdraw("")
            self._waiting.append(self._last)
            self._follow_tf()

    def take_pose(self, message: Odometry, segment: int | None) -> None:
        """Take the tracker's next pose. A tracker that is started again marks its first."""
        pose = _Pose(stamp_nanoseconds(message.header.stamp), message, segment)
        with self._lock:
            if self._poses and pose.stamp < self._poses[-1].stamp:
                self._begin_anew(pose.stamp)
            if message.pose.covariance[-1] >= START_VARIANCE:
                self._began = pose.stamp
            self._poses.append(pose)
            self._heard = time.monotonic()
            if self._last and self._last.belief and self.is_known:
                self._publish(self._last, self._last.belief, pose)
            elif self._is_trackers:
                self.transform.withdraw("odometry has started anew")
            self.transform.publish(pose.stamp, self._robot)

    def forget(self) -> None:
        """The map is another one from now on."""
        with self._lock:
            self._last = None
            self._withdraw("")

    def bridge(self, keyframe: Keyframe) -> Step | None:
        """The motion from the last keyframe to this one by the robot's own odometry, if it has one.

        This waits for TF, so call it off the executor's thread.
        """
        deadline = time.monotonic() + _BRIDGE_SECONDS
        while True:
            with self._lock:
                self._follow_tf()
                last, before = self._last, self._waypoint
                if self._is_trackers or not last or keyframe.stamp <= last.keyframe.stamp:
                    return None
                try:
                    after = self._robot.waypoint(keyframe.stamp)
                    break
                except TfError as error:
                    if not error.late or time.monotonic() > deadline:
                        return None
            time.sleep(_TICK_SECONDS)
        if not before or (before.stamp, before.jumps) != (last.keyframe.stamp, after.jumps):
            return None
        mounting = last._replace(keyframe=keyframe).mounting
        return step_between(before, after, (last.mounting, mounting))

    def keyframe_pose_for(
        self, robot: np.ndarray, links: Mapping[str, Link], keyframe: Keyframe, names: FrameNames
    ) -> np.ndarray | None:
        """Where a keyframe is if the robot was here when TF had these links.

        None unless the tracker's poses lead on from the keyframe.
        """
        with self._lock:
            if not (self._poses and self._is_current(keyframe)):
                return None
            pose = self._poses[-1]
            if pose.child == names.camera:
                robot = robot @ BODY_FROM_OPTICAL
            if not self._is_trackers:  # which may have been lost for a while
                with contextlib.suppress(TfError):
                    given = self._robot.pose_with(links, pose.child)
                    robot = robot @ inverted(given) @ self._robot.pose(pose.child, pose.stamp)
            return robot @ inverted(pose_of(pose.message.pose.pose)) @ keyframe.pose

    def _is_current(self, keyframe: Keyframe) -> bool:
        """Whether a keyframe is of the segment that the tracker's last pose has."""
        if not self._poses:
            return True
        pose = self._poses[-1]
        is_of_this_clock = self._began <= keyframe.stamp < pose.stamp + CLOCK_JUMP
        return is_of_this_clock and pose.segment in (None, keyframe.segment)

    def _begin_anew(self, stamp: int) -> None:
        """The images' clock has gone back to this stamp."""
        self._poses.clear()
        self._began = stamp
        self._last = None
        self._withdraw("the clock has gone back")

    def _withdraw(self, why: str) -> None:
        self._waiting.clear()
        self.transform.withdraw(why)

    def _tick(self) -> None:
        with self._lock:
            self._follow_tf()
            if not self._is_trackers and self._robot.is_alive:
                self.transform.keep_up(self._robot)

    def _follow_tf(self) -> None:
        """Look at odom, and correct it by each keyframe that its samples have reached."""
        self._robot.look()
        self._find_owner()
        if self._robot.jumps != self._jumps and not self._is_trackers:
            self.transform.withdraw("odom has jumped")
        self._jumps = self._robot.jumps
        self.lag = ""
        while self._waiting and self._robot.link:
            placed = self._waiting[0]
            try:
                self._waypoint = self._robot.waypoint(placed.keyframe.stamp)
            except TfError as error:
                is_overdue = len(self._waiting) > _USUALLY_WAITING or not self.transform.is_known
                if is_overdue and not self._is_trackers:
                    self.lag = f"TF has no pose for the keyframes: {error}"
                if error.late:
                    return
            else:
                if placed.belief and not self._is_trackers:
                    correction = self._correction(placed, self._waypoint.pose)
                    self.transform.correct(placed.names.odom, correction)
            self._waiting.popleft()

    def _find_owner(self) -> None:
        """TF's odom is the tracker's if TF has none, or the two agree exactly."""
        link = self._robot.link
        if link is None:
            self._is_trackers, self._compared = True, None
            return
        pose = next((each for each in reversed(self._poses) if each.stamp <= link.stamp), None)
        if pose is self._compared and (pose or not self._is_trackers):
            return
        self._compared, were_one, self._is_trackers = pose, self._is_trackers, False
        with contextlib.suppress(TfError):
            if pose:
                apart = self._robot.pose(pose.child, pose.stamp) - pose_of(pose.message.pose.pose)
                self._is_trackers = bool(np.abs(apart).max() < _SAME_POSE)
        if were_one and not self._is_trackers:  # The correction was that of another odom.
            self.transform.withdraw("")
            self._waiting.extend([self._last] if self._last and not self._waiting else [])

    def _correction(self, placed: _Placed, body: np.ndarray) -> np.ndarray:
        """From an odom in which the keyframe's base or camera has this pose, to the map."""
        assert placed.belief
        in_map = placed.belief.pose @ inverted(placed.mounting)
        if self.settings.planar and placed.names.base:
            in_map, body = on_the_floor(in_map), on_the_floor(body)
        return in_map @ inverted(body)

    def _publish(self, placed: _Placed, belief: Belief, now: _Pose) -> None:
        odometry, keyframe = now.message, placed.keyframe
        correction = self._correction(placed, keyframe.pose @ inverted(placed.mounting))
        if self._is_trackers:
            self.transform.correct(placed.names.odom, correction)
        pose = correction @ pose_of(odometry.pose.pose)
        seconds = (now.stamp - keyframe.stamp) / NANOSECONDS
        twist = np.reshape(odometry.twist.covariance, (6, 6))
        covariance = propagate_covariance(belief.covariance, (pose - belief.pose)[:3, 3])
        covariance += seconds**2 * rotate_covariance(twist, pose)
        if self.settings.planar and placed.names.base:
            pose, covariance = on_the_floor(pose), flat_covariance(covariance)
        header = Header(stamp=odometry.header.stamp, frame_id=self.settings.map_frame.lstrip("/"))
        message = PoseWithCovarianceStamped(header=header)
        message.pose.pose = pose_message(pose)
        message.pose.covariance = covariance.ravel()
        self._publisher.publish(message)
