"""The camera's optical frame: its name, its place in TF, and the diagnostic `frame`.

Images get that name as they come in, so all that follows needs to know of no other frame.
"""

from __future__ import annotations

import time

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


class OpticalFrame:
    """A given frame that TF lacks is added to it, as if the images' own had x forward."""

    def __init__(self, node: Node, listener: TfListener) -> None:
        self._node, self._listener = node, listener
        self._names: tuple[str, str] | None = None  # the images' own frame, and the given one
        self._given, self._listening_since = "", time.monotonic()
        self._publisher: Publisher | None = None
        self._added: Link | None = None
        self._lacking = False
        self._check: tuple[str, MotionCheck] | None = None  # and the base that it follows
        self._fixed: tuple[str, np.ndarray] | None = None  # a robot's base, and the mounting on it

    # On the worker's thread.

    def rename(self, image: ImageMessage, partner: ImageMessage | None, given: str) -> None:
        """Put an image into the `given` frame, if any, and so a partner that is in its place."""
        own = image.header.frame_id
        if (names := (own.lstrip("/"), given.lstrip("/"))) != self._names:
            self._names, self._check, self._fixed = names, None, None
        if names[1]:
            if partner and same_place(own, partner.header.frame_id):
                partner.header.frame_id = names[1]
            image.header.frame_id = names[1]

    def follow(self, camera: np.ndarray, mounted: tuple[str, np.ndarray] | None) -> None:
        """Take the camera's pose, and a base with the mounting on it if that has been looked up."""
        if not (self._names and (mounted := mounted or self._fixed)):
            return
        (own, given), (base, mounting) = self._names, mounted
        if own == given or is_named_optical(base):
            self._check = None
        elif self._check and self._check[0] == base:
            self._check[1].follow(camera, mounting)
        else:
            self._check = base, MotionCheck(given or own, camera, mounting)

    def reset(self) -> None:
        """The camera's poses start again."""
        self._check = None

    # On the executor's thread.

    def refresh(self, given: str) -> None:
        """A few times a second."""
        if TFMessage is None:
            return
        if (given := given.lstrip("/")) != self._given:
            self._given, self._listening_since = given, time.monotonic()
            self._listener.search("optical_frame", False)  # so that a new search begins
        listening = time.monotonic() < self._listening_since + _LISTENING_SECONDS
        self._listener.search("optical_frame", bool(given) and listening)
        own = self._names[0] if self._names else ""
        with self._listener.tree() as tree:
            only_ours = self._added is not None and tree.links.get(given) == self._added
            self._lacking = bool(own and given not in ("", own)) and (
                only_ours or not tree.has(given)
            )
            bases = [name for name in tree.ancestry(given or own) if name.endswith(_BASES)]
            mounting = tree.static_pose(bases[0], given or own) if bases else None
        self._lacking &= not listening
        self._fixed = None if mounting is None else (bases[0], mounting)
        wanted = self._lacking and not is_named_optical(own)
        self._add(Link.of(0, own, given, BODY_FROM_OPTICAL, static=True) if wanted else None)

    def status(self) -> Status | None:
        """None while nothing is given, and nothing speaks against the images' frame."""
        if not self._names:
            return None
        (own, given), check = self._names, self._check
        if own == given:
            return Status(OK, f"{own} is taken to have z forward") if own else None
        frame, fixed = given or own, self._fixed
        if fixed and not check:  # there may never be a pose, as if the IMU's mounting is wrong too
            check = fixed[0], MotionCheck(frame, np.eye(4), fixed[1])
        with self._listener.tree() as tree:
            better = optical_frame_of(tree, frame)
        if better:
            cause = f"{frame} has x forward, so points and poses are turned wrongly"
            return Status(WARN, f"{cause}: set optical_frame to {better}")
        if self._lacking and not self._added:
            cause = f"optical_frame {given} is not in TF, and is not added"
            return Status(WARN, f"{cause}, as {own} is named as an optical frame itself")
        if check and (finding := check[1].finding):
            cause = f"{check[0]} has {finding}, but has stayed level if {frame} has x forward"
            return Status(WARN, f"{cause}. {_remedy(own, frame)}")
        if check and check[1].in_doubt:
            cause = f"by TF, the camera looks up, unless {frame} has x forward"
            return Status(OK, f"{cause}; only motion can tell. {_remedy(own, frame)}")
        if self._added:
            return Status(OK, f"{given} is added to TF, and looks along the x of {own}")
        return Status(OK, f"the images are taken to be in {frame}") if given or check else None

    def _add(self, link: Link | None) -> None:
        """Ours is withdrawn if another node comes to publish the frame."""
        if link == self._added:
            return
        if self._publisher:
            self._node.destroy_publisher(self._publisher)
        with self._listener.tree() as tree:
            if self._added and tree.links.get(self._added.child) == self._added:
                tree.remove(self._added.child)
            if link:
                tree.add(link)
        self._publisher, self._added = None, link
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
