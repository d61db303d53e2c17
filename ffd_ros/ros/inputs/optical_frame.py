"""The camera's optical frame: its name, its place in TF, and the diagnostic `frame`.

Images get that name as they come in, so all that follows needs to know of no other frame.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.cameras.transforms import same_place
from ffd_ros.ros.diagnostics import OK, WARN, Status
from ffd_ros.ros.inputs.camera_axes import MotionCheck, is_named_optical, optical_frame_of
from ffd_ros.ros.inputs.subscription import ImageMessage
from ffd_ros.ros.inputs.tf_listener import TfListener, TFMessage
from ffd_ros.ros.outputs.messages import transform_message

# How long the robot's tree is listened to before a frame is added. A pose is broadcast only later.
_LISTENING_SECONDS = 2.5
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_BASES = "base_link", "base_footprint"  # which have z up


class BaseMounting(NamedTuple):
    """A robot's base frame, and the camera's 4x4 pose in it."""

    base: str
    pose: np.ndarray


class _FrameNames(NamedTuple):
    """The images' own frame, and the one that the parameter `optical_frame` gives."""

    own: str
    given: str


class _BaseCheck(NamedTuple):
    """A check of the motion, and the base frame that it follows."""

    base: str
    motion: MotionCheck


class OpticalFrame:
    """A given frame that TF lacks is added to it, as if the images' own had x forward."""

    def __init__(self, node: Node, listener: TfListener) -> None:
        self._node = node
        self._listener = listener
        self._names: _FrameNames | None = None
        self._given = ""
        self._listening_since = time.monotonic()
        self._publisher: Publisher | None = None
        self._added: Link | None = None
        self._lacking = False
        self._check: _BaseCheck | None = None
        self._fixed: BaseMounting | None = None  # by static links alone

    # On the worker's thread.

    def rename(self, image: ImageMessage, partner: ImageMessage | None, given: str) -> None:
        """Put an image into the `given` frame, if any, and so a partner that is in its place."""
        own = image.header.frame_id
        names = _FrameNames(own=own.lstrip("/"), given=given.lstrip("/"))
        if names != self._names:
            self._names = names
            self._check = None
            self._fixed = None
        if names.given:
            if partner and same_place(own, partner.header.frame_id):
                partner.header.frame_id = names.given
            image.header.frame_id = names.given

    def follow(self, camera: np.ndarray, mounting: BaseMounting | None) -> None:
        """Take the camera's pose, and its mounting if that has been looked up."""
        names = self._names
        mounting = mounting or self._fixed
        if not (names and mounting):
            return
        if names.own == names.given or is_named_optical(mounting.base):
            self._check = None
        elif self._check and self._check.base == mounting.base:
            self._check.motion.follow(camera, mounting.pose)
        else:
            motion = MotionCheck(names.given or names.own, camera, mounting.pose)
            self._check = _BaseCheck(mounting.base, motion)

    def reset(self) -> None:
        """Forget the motion so far, as the camera's poses start again."""
        self._check = None

    # On the executor's thread.

    def refresh(self, given: str) -> None:
        """Look at TF, and add or withdraw the `given` frame. Call this a few times a second."""
        if TFMessage is None:
            return
        if (given := given.lstrip("/")) != self._given:
            self._given = given
            self._listening_since = time.monotonic()
            self._listener.search("optical_frame", False)  # so that a new search begins
        listening = time.monotonic() < self._listening_since + _LISTENING_SECONDS
        self._listener.search("optical_frame", bool(given) and listening)
        own = self._names.own if self._names else ""
        with self._listener.tree() as tree:
            only_ours = self._added is not None and tree.links.get(given) == self._added
            self._lacking = bool(own and given not in ("", own)) and (
                only_ours or not tree.has(given)
            )
            bases = [name for name in tree.ancestry(given or own) if name.endswith(_BASES)]
            mounting = tree.static_pose(bases[0], given or own) if bases else None
        self._lacking &= not listening
        self._fixed = None if mounting is None else BaseMounting(bases[0], mounting)
        wanted = self._lacking and not is_named_optical(own)
        self._add(Link.of(0, own, given, BODY_FROM_OPTICAL, static=True) if wanted else None)

    def status(self) -> Status | None:
        """Return the diagnostic `frame`, or None while there is nothing to say about it."""
        if not self._names:
            return None
        own, given = self._names
        check = self._check
        if own == given:
            return Status(OK, f"{own} is taken to have z forward") if own else None
        frame = given or own
        fixed = self._fixed
        if fixed and not check:  # there may never be a pose, as if the IMU's mounting is wrong too
            check = _BaseCheck(fixed.base, MotionCheck(frame, np.eye(4), fixed.pose))
        with self._listener.tree() as tree:
            better = optical_frame_of(tree, frame)
        if better:
            cause = f"{frame} has x forward, so points and poses are turned wrongly"
            return Status(WARN, f"{cause}: set optical_frame to {better}")
        if self._lacking and not self._added:
            cause = f"optical_frame {given} is not in TF, and is not added"
            return Status(WARN, f"{cause}, as {own} is named as an optical frame itself")
        if check and (finding := check.motion.finding):
            cause = f"{check.base} has {finding}, but has stayed level if {frame} has x forward"
            return Status(WARN, f"{cause}. {_remedy(own, frame)}")
        if check and check.motion.in_doubt:
            cause = f"by TF, the camera looks up, unless {frame} has x forward"
            return Status(OK, f"{cause}; only motion can tell. {_remedy(own, frame)}")
        if self._added:
            return Status(OK, f"{given} is added to TF, and looks along the x of {own}")
        return Status(OK, f"the images are taken to be in {frame}") if given or check else None

    def _add(self, link: Link | None) -> None:
        """Publish this link in place of our last one. None only withdraws that."""
        if link == self._added:
            return
        if self._publisher:
            self._node.destroy_publisher(self._publisher)
        with self._listener.tree() as tree:
            if self._added and tree.links.get(self._added.child) == self._added:
                tree.remove(self._added.child)
            if link:
                tree.add(link)
        self._publisher = None
        self._added = link
        if link:
            self._listener.ignore(link)
            self._publisher = self._node.create_publisher(TFMessage, "/tf_static", _LATCHED)
            self._publisher.publish(TFMessage(transforms=[transform_message(link)]))
            self._node.get_logger().info(
                f"TF has no {link.child}: it is added, and looks along the x of {link.parent}"
            )


def _remedy(own: str, frame: str) -> str:
    if is_named_optical(frame):
        return "If it has, turn it in TF by the roll, pitch and yaw -pi/2, 0, -pi/2 (REP 103)"
    return f"If it has, set optical_frame to {own}_optical; if z is forward, set it to {own}"
