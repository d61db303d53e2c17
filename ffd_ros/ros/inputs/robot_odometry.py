"""The robot's odometry as TF has it. That may be the tracker's, the wheels' or a filter's."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import difference, inverted
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.tf_tree import CLOCK_JUMP, Link, TfError
from ffd_ros.mapping.relative_pose import Step
from ffd_ros.ros.inputs.tf_listener import TfListener

# A step is a jump if it exceeds twice the last speed by this many metres or radians, plus what this
# speed in m/s or rad/s adds. A silence counts for so many seconds at most.
_JUMP, _MORE_SPEED, _LONGEST_STEP_SECONDS = 0.15, 2.0, 0.5
_ALIVE_SECONDS = 2.0
_STALE = 5 * NANOSECONDS  # after which another node's transform into odom has lapsed
# What a stranger's odometry is taken to be good for: deviations in metres and radians, at least;
# as a share of the way and of the turns; and in radians for a metre.
_LEAST_ERRORS, _SHARES, _TURN_A_METRE = np.array([0.02, 0.01]), np.array([0.05, 0.1]), 0.03


class Waypoint(NamedTuple):
    """A frame's pose in odom, and how far the robot had come by then."""

    stamp: int
    pose: np.ndarray
    travelled: np.ndarray  # the metres and the radians of all steps
    jumps: int  # how many odom had made


class RobotOdometry:
    """Watches the link beneath odom. One thread at a time may use it."""

    def __init__(self, listener: TfListener) -> None:
        #: How often odom has jumped, or its clock has gone back.
        self.jumps = 0
        #: The link's last sample; None until TF joins odom to the robot.
        self.link: Link | None = None
        self._listener = listener
        self._odom = self._body = ""
        self._jumped_at = -math.inf
        self._heard = -math.inf
        self._speeds, self._travelled = np.zeros(2), np.zeros(2)

    @property
    def is_alive(self) -> bool:
        """Whether samples come."""
        return time.monotonic() < self._heard + _ALIVE_SECONDS

    def follow(self, odom: str, body: str) -> None:
        """From now on, hear all that leads from odom to this frame of the robot."""
        if odom != self._odom:
            self.link = None
        self._odom, self._body = odom, body
        self._listener.follow((odom, body))

    def look(self) -> None:
        """Take the link's latest sample. Call this several times a second."""
        with self._listener.tree() as tree:
            above = tree.ancestry(self._body)
            link = (
                tree.links[above[above.index(self._odom) - 1]] if self._odom in above[1:] else None
            )
        before, self.link = self.link, link
        if link is None or link == before:
            return
        self._heard = time.monotonic()
        if before is None:
            return
        seconds = min(abs(link.stamp - before.stamp) / NANOSECONDS, _LONGEST_STEP_SECONDS)
        sizes = np.linalg.norm(difference(link.pose, before.pose).reshape(2, 3), axis=1)
        has_leapt = (sizes > _JUMP + (2 * self._speeds + _MORE_SPEED) * seconds).any()
        if has_leapt or link.stamp < before.stamp - CLOCK_JUMP:
            self.jumps += 1
            self._jumped_at = link.stamp
        else:
            self._travelled = self._travelled + sizes
        # A jump counts too, or a robot that is fast from the start would seem to jump for ever.
        self._speeds = sizes / max(seconds, 0.02)

    def pose(self, frame: str, stamp: int | None = None) -> np.ndarray:
        """A frame's pose in odom at a stamp, or else the latest; or TfError."""
        with self._listener.tree() as tree:
            return tree.pose(self._odom, frame, stamp)

    def pose_with(self, links: Mapping[str, Link], frame: str) -> np.ndarray:
        """A frame's pose in odom when these were TF's links, or else the latest; or TfError."""
        link = links.get(self.link.child) if self.link else None
        if link is None:
            return self.pose(frame)
        with self._listener.tree() as tree:
            return link.pose @ tree.pose(link.child, frame, None)

    def waypoint(self, stamp: int) -> Waypoint:
        """That of the followed frame; TfError if TF lacks it, or odom has jumped since."""
        if stamp < self._jumped_at:
            raise TfError(f"{self._odom} has jumped")
        return Waypoint(stamp, self.pose(self._body, stamp), self._travelled, self.jumps)

    def other_parent(self, stamp: int) -> str:
        """The parent that another node gives odom at about this stamp, or ""."""
        with self._listener.tree() as tree:
            link = tree.links.get(self._odom)
        return link.parent if link and (link.static or link.stamp > stamp - _STALE) else ""


def step_between(
    first: Waypoint, second: Waypoint, mountings: tuple[np.ndarray, np.ndarray]
) -> Step:
    """The motion of a camera that has these mountings on the followed frame at the two."""
    motion = inverted(first.pose @ mountings[0]) @ second.pose @ mountings[1]
    direct = np.linalg.norm(difference(second.pose, first.pose).reshape(2, 3), axis=1)
    travelled = np.maximum(second.travelled - first.travelled, direct)
    metres, radians = _LEAST_ERRORS + _SHARES * travelled
    radians = min(radians + _TURN_A_METRE * travelled[0], 1.0)
    metres = math.hypot(metres, radians * direct[0] / 2)
    return Step(motion, np.diag(np.repeat([metres, radians], 3) ** 2))
