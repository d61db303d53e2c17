"""Odometry in ROS's conventions: the transforms, ~/odometry, ~/landmarks and ~/path."""

from __future__ import annotations

import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped, Vector3
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2, TimeReference
from std_msgs.msg import Header

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, ROTATION, TRANSLATION, rotation_vector
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link, TfError
from ffd_ros.odometry.results import Estimate
from ffd_ros.ros.clouds import array_cloud
from ffd_ros.ros.diagnostics import OK, WARN, Status
from ffd_ros.ros.inputs.parameter_file import ParameterFile
from ffd_ros.ros.inputs.tf_listener import TfListener, TFMessage
from ffd_ros.ros.outputs.levelling import Levelling
from ffd_ros.ros.outputs.messages import pose_message, segment_message
from ffd_ros.ros.outputs.odom_frame import (
    Mounting,
    OdomFrame,
    State,
    as_start,
    flattened,
    frame_state,
)
from ffd_ros.ros.outputs.settings import OdometrySettings
from ffd_ros.ros.outputs.transforms import TransformOutput

# rclpy converts a Path pose by pose, so a long one is sent only a few times a second.
_PATH_POSES_PER_SECOND = 4000
# How long a pose waits for a moving mounting's next sample.
_MOUNTING_SECONDS = 1.5
# How long a missing one goes unlogged: longer than it takes to add an optical frame to TF.
_UNLOGGED_SECONDS = 3.5
# In metres and radians: how far from the camera a `body_frame` may be in the robot's own tree.
_BODY_TOLERANCE = 0.03


def check_tf(settings: OdometrySettings) -> None:
    """Raise ValueError for what this installation cannot do."""
    needs_tf = {
        "publish_tf": settings.publish_tf,
        "base_frame": settings.base_frame and not settings.base_calibration,
    }
    for name, is_needed in needs_tf.items():
        if is_needed and TFMessage is None:
            raise ValueError(f"{name} needs the package tf2_msgs, which is not installed")


def odometry_message(state: State, header: Header, child: str) -> Odometry:
    """The pose in the header's frame (REP 105), and the twist in the child frame."""
    message = Odometry(header=header, child_frame_id=child)
    message.pose.pose = pose_message(state.pose)
    message.pose.covariance = state.covariance.ravel()
    message.twist.twist.linear = _vector_message(state.twist[TRANSLATION])
    message.twist.twist.angular = _vector_message(state.twist[ROTATION])
    message.twist.covariance = state.twist_covariance.ravel()
    return message


def _vector_message(values: np.ndarray) -> Vector3:
    x, y, z = values.tolist()
    return Vector3(x=x, y=y, z=z)


class Published(NamedTuple):
    """An estimate, and what ~/odometry made of it."""

    estimate: Estimate
    state: State
    odom: str
    child: str
    moves: bool  # whether the camera's mounting on the child does
    is_base: bool = False  # whether the child is the robot's base
    planar: bool = False  # whether that is published as `flattened` from the state

    @property
    def origin(self) -> np.ndarray:
        """The pose of the estimate's world in odom."""
        return self.state.camera @ np.linalg.inv(self.estimate.pose)

    @property
    def mounting(self) -> np.ndarray:
        """The camera's pose in the child frame."""
        return np.linalg.inv(self.state.pose) @ self.state.camera


class _Result(NamedTuple):
    """What a frame gave, until it is published."""

    estimate: Estimate | None
    landmarks: np.ndarray
    header: Header
    settings: OdometrySettings
    time: float

    @property
    def child(self) -> str:
        return self.settings.base_frame or self.settings.body_frame or self.header.frame_id

    def link(self, child: str, pose: np.ndarray) -> Link:
        stamp = stamp_nanoseconds(self.header.stamp)
        return Link.of(stamp, self.settings.odom_frame, child, pose)


class OdometryOutput:
    """Publishes each frame's results in order, as soon as its mounting is known."""

    def __init__(
        self, node: Node, listener: TfListener, depth: int, calibration: ParameterFile[np.ndarray]
    ) -> None:
        self._calibration = calibration
        self._odometry = node.create_publisher(Odometry, "~/odometry", depth)
        self._segments = node.create_publisher(TimeReference, "~/segment", depth)
        self._segment = -1
        self._segment_start = 0
        self._landmarks = node.create_publisher(PointCloud2, "~/landmarks", depth)
        self._path = node.create_publisher(Path, "~/path", 1)
        self._listener = listener
        self._transforms = TransformOutput(node, self._listener) if TFMessage else None
        self._lock = threading.Lock()
        self._waiting: deque[_Result] = deque()
        self._poses: deque[PoseStamped] = deque()
        self._path_sent = 0.0
        self._odom = OdomFrame()
        self._base = ""
        self._mounted_on = ""  # the base frame, while TF joins it to the camera
        self._levelling = Levelling()
        self._moves = False
        self._latest: Published | None = None
        self._state: State | None = None
        self._frames: tuple[str, str] | None = None  # of the last pose since odom started
        self._status: Status | None = None
        self._unmounted_since: float | None = None

    def status(self) -> Status | None:
        """The diagnostic `tf`; None unless TF has a part in the last pose."""
        return self._status

    def latest(self) -> Published | None:
        """The last frame's pose, if it had one. Any thread may ask."""
        return self._latest

    def reset(self) -> None:
        """Start again at the origin, with an empty path."""
        with self._lock:
            self._waiting.clear()
            self._start_again()

    def publish(
        self,
        estimate: Estimate | None,
        landmarks: np.ndarray,
        header: Header,
        settings: OdometrySettings,
    ) -> None:
        """Take a frame's results."""
        with self._lock:
            self._waiting.append(_Result(estimate, landmarks, header, settings, time.monotonic()))
            self._send_waiting()

    def refresh(self, settings: OdometrySettings) -> None:
        """Follow TF, and send the poses that have waited for it. The executor calls this."""
        if self._transforms:
            with self._lock:
                self._listener.search("parents", settings.publish_tf)
                self._listener.search("mounting", settings.base_frame not in ("", self._mounted_on))
                if not settings.base_frame:
                    self._listener.follow(None)
                self._send_waiting()
                if settings.publish_tf:
                    self._transforms.flush()
                else:
                    self._transforms.stop()

    def _start_again(self) -> None:
        self._odom = OdomFrame()
        self._state = None
        self._frames = None
        self._levelling = Levelling()
        self._moves = False
        self._latest = None
        self._poses.clear()

    def _send_waiting(self) -> None:
        while self._waiting:
            result = self._waiting.popleft()
            state = None
            try:
                state = self._locate(result, result.estimate) if result.estimate else None
            except TfError as error:
                if error.late and time.monotonic() < result.time + _MOUNTING_SECONDS:
                    self._waiting.appendleft(result)
                    return
                self._await(result, error)
            self._send(result, state)

    def _locate(self, result: _Result, estimate: Estimate) -> State:
        settings = result.settings
        if settings.base_frame != self._base:
            self._base = settings.base_frame
            self._start_again()
        if not settings.base_frame:
            mounting = BODY_FROM_OPTICAL if settings.body_frame else np.eye(4)
            state = frame_state(estimate, BODY_FROM_OPTICAL, mounting)
        else:
            found = self._mounting(settings, result.header)
            state = self._odom.state(estimate, found)
            self._moves = found.moves
        return self._levelling.level(state, estimate)

    def _mounting(self, settings: OdometrySettings, header: Header) -> Mounting:
        """The optical frame in the base frame at the image's stamp, or TfError."""
        if (given := self._calibration.content(settings.base_calibration)) is not None:
            self._mounted_on = settings.base_frame
            return Mounting(given)
        self._mounted_on = ""
        base, optical = settings.base_frame.lstrip("/"), header.frame_id.lstrip("/")
        if not optical:
            raise TfError("the images have no frame_id")
        self._listener.follow((base, optical))
        with self._listener.tree() as tree:
            path = tree.path(base, optical)
            if any(link.parent == settings.odom_frame.lstrip("/") for link in path):
                self._listener.follow(None)
                raise TfError(f"they are joined only through {settings.odom_frame}")
            self._mounted_on = settings.base_frame
            pose = tree.pose(base, optical, stamp_nanoseconds(header.stamp))
        return Mounting(pose, moves=not all(link.static for link in path))

    def _await(self, result: _Result, error: TfError) -> None:
        self._unmounted_since = self._unmounted_since or result.time
        due = time.monotonic() >= self._unmounted_since + _UNLOGGED_SECONDS
        frames = f"{result.settings.base_frame} -> {result.header.frame_id}"
        self._status = Status(WARN, f"no pose: waiting for {frames} in TF: {error}", logged=due)

    def _send(self, result: _Result, state: State | None) -> None:
        """Transforms go first, or RViz could not place what follows."""
        self._state = state or self._state
        if state and result.estimate:
            odom, child = result.settings.odom_frame, result.child
            is_base, planar = bool(result.settings.base_frame), result.settings.planar
            self._latest = Published(
                result.estimate, state, odom, child, self._moves, is_base, planar
            )
            self._state = state = flattened(state) if planar else state
            if (odom, child) != self._frames:
                self._frames = odom, child
                state = as_start(state)
        else:
            self._latest = None
        if self._transforms:
            self._send_transforms(self._transforms, result, state)
        if state:
            header = Header(stamp=result.header.stamp, frame_id=result.settings.odom_frame)
            odometry = odometry_message(state, header, result.child)
            self._send_segment(result, header)
            self._odometry.publish(odometry)
        self._landmarks.publish(array_cloud(result.landmarks, result.header))
        if state:
            self._extend_path(odometry, result.settings.path_length)

    def _send_segment(self, result: _Result, header: Header) -> None:
        assert result.estimate
        if result.estimate.segment != self._segment:
            self._segment = result.estimate.segment
            self._segment_start = stamp_nanoseconds(header.stamp)
        if self._segments.get_subscription_count():
            self._segments.publish(segment_message(header, self._segment, self._segment_start))

    def _send_transforms(self, tf: TransformOutput, result: _Result, state: State | None) -> None:
        settings = result.settings
        if state and settings.publish_tf:
            tf.broadcast(result.link(result.child, state.pose))
        if tf.watched:  # a frame without a pose gets the last one, so that it can be drawn
            last = self._state
            links = [result.link(result.child, last.pose)] if last else []
            camera = last.camera if last else BODY_FROM_OPTICAL
            tf.show([*links, result.link(result.header.frame_id, camera)])
        if state:
            self._unmounted_since = None
            self._status = self._verdict(result, tf.refusal if settings.publish_tf else "")

    def _verdict(self, result: _Result, refusal: str) -> Status | None:
        settings = result.settings
        if refusal:
            return Status(WARN, f"/tf is not published: {refusal}")
        if settings.body_frame and not settings.base_frame and self._is_elsewhere(result):
            return Status(
                WARN,
                f"the pose is the camera's, but TF has {settings.body_frame} elsewhere on the "
                "robot: set base_frame instead of body_frame",
            )
        if settings.publish_tf or settings.base_frame:
            verb = "broadcasting" if settings.publish_tf else "reporting"
            return Status(OK, f"{verb} {settings.odom_frame} -> {result.child}")
        return None

    def _is_elsewhere(self, result: _Result) -> bool:
        body, optical = result.settings.body_frame.lstrip("/"), result.header.frame_id.lstrip("/")
        with self._listener.tree() as tree:
            mounting = tree.static_pose(body, optical)
        if mounting is None:
            return False
        error = mounting @ BODY_FROM_OPTICAL.T
        return bool(np.abs([error[:3, 3], rotation_vector(error)]).max() > _BODY_TOLERANCE)

    def _extend_path(self, odometry: Odometry, length: int) -> None:
        self._poses.append(PoseStamped(header=odometry.header, pose=odometry.pose.pose))
        while len(self._poses) > length:
            self._poses.popleft()
        stamp = stamp_nanoseconds(odometry.header.stamp) / 1e9
        due = abs(stamp - self._path_sent) >= len(self._poses) / _PATH_POSES_PER_SECOND
        if due and self._path.get_subscription_count():
            self._path.publish(Path(header=odometry.header, poses=list(self._poses)))
            self._path_sent = stamp
