"""The robot's TF tree, from serialised TFMessages. No ROS is needed here."""

from __future__ import annotations

import bisect
import struct
from collections import deque
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import pose_from_quaternion
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.transforms import transform_fault

_HEADER = 4  # CDR's, whose second byte gives the byte order; alignment counts from its end
_LAYOUTS = {
    kind: (struct.Struct(f"{order}I"), struct.Struct(f"{order}iII"), struct.Struct(f"{order}7d"))
    for kind, order in ((b"\0\0", ">"), (b"\0\1", "<"))
}
_MOST_SAMPLES = 10_000  # of one moving link


class Link(NamedTuple):
    """One transform."""

    stamp: int
    parent: str
    child: str
    values: tuple[float, ...]  # the position, and the quaternion's x y z w
    static: bool = False


def read_links(data: bytes, static: bool, only: Collection[bytes] | None = None) -> Iterator[Link]:
    """The transforms of a TFMessage, or `only` those of some children.

    rclpy would make six objects of each transform, which a busy /tf turns into most of a core.
    """
    if data[:2] not in _LAYOUTS:
        raise ValueError(f"TF messages are not in plain CDR, but in the encoding {data[:2].hex()}")
    number, start, pose = _LAYOUTS[data[:2]]
    at = _HEADER + number.size
    for _ in range(number.unpack_from(data, _HEADER)[0]):
        seconds, nanoseconds, parent_size = start.unpack_from(data, at)
        parent_at = at + start.size
        child_at = (parent_at + parent_size + 3 & ~3) + number.size
        child_end = child_at + number.unpack_from(data, child_at - number.size)[0]
        pose_at = (child_end - _HEADER + 7 & ~7) + _HEADER
        at = pose_at + pose.size
        child = data[child_at : child_end - 1].lstrip(b"/")
        if only is None or child in only:
            parent = data[parent_at : parent_at + parent_size - 1].lstrip(b"/")
            names = parent.decode(errors="replace"), child.decode(errors="replace")
            stamp = seconds * NANOSECONDS + nanoseconds
            yield Link(stamp, *names, pose.unpack_from(data, pose_at), static)


class TfTree:
    """Every frame's latest link to its parent, and the history of the links that are followed."""

    def __init__(self) -> None:
        self.links: dict[str, Link] = {}
        #: What was last wrong with a transform of each child.
        self.ignored: dict[str, str] = {}
        self._histories: dict[str, deque[Link]] = {}

    @property
    def followed(self) -> Collection[str]:
        """The children whose history is kept."""
        return self._histories.keys()

    def add(self, link: Link) -> None:
        """Take a transform, unless tf2 would ignore it."""
        if fault := transform_fault(link.parent, link.child, link.values):
            self.ignored[link.child] = fault
            return
        self.links[link.child] = link
        if (history := self._histories.get(link.child)) is not None:
            if link.stamp < history[-1].stamp - NANOSECONDS // 2:  # a bag has started again
                history.clear()
            if not history or link.stamp > history[-1].stamp:
                history.append(link)

    def has(self, frame: str) -> bool:
        """Whether a frame is a child or a parent."""
        return frame in self.links or any(link.parent == frame for link in self.links.values())

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        frames = [frame]
        while (link := self.links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def path(self, first: str, second: str) -> list[Link] | None:
        """The links between two frames; None if they are not in one tree."""
        ups = self.ancestry(first), self.ancestry(second)
        common = next((frame for frame in ups[0] if frame in ups[1]), None)
        if common is None:
            return None
        return [self.links[frame] for up in ups for frame in up[: up.index(common)]]

    def fixed_pose(self, base: str, frame: str) -> np.ndarray | None:
        """A frame's pose in another, if static links join them."""
        path = self.path(frame, base)
        if path is None or not all(link.static for link in path):
            return None
        above, poses = self.ancestry(base), [np.eye(4), np.eye(4)]
        for link in path:
            side, values = link.child in above, np.array(link.values)
            poses[side] = pose_from_quaternion(values[:3], values[3:]) @ poses[side]
        return np.linalg.inv(poses[1]) @ poses[0]

    def follow(self, path: list[Link]) -> None:
        """From now on, keep the history of these links, if they move, and of no others."""
        self._histories = {
            link.child: self._histories.get(link.child) or deque([link], _MOST_SAMPLES)
            for link in path
            if not link.static
        }

    def around(self, link: Link, stamp: int) -> list[Link]:
        """A followed link's samples at or on both sides of a stamp, as far as there are any."""
        if link.static:
            return [link]
        history = self._histories[link.child]
        index = bisect.bisect_left(history, (stamp,))
        return [history[i] for i in (index - 1, index) if 0 <= i < len(history)]


def second_parent(ancestry: list[str], odom: str) -> str:
    """Why the first of a frame and its ancestors cannot hang from `odom`; "" if it can."""
    child, *above = ancestry
    if not above:
        return ""
    if above[0] == odom:
        return (
            f"another node publishes {odom} -> {child}: turn that off, or leave publish_tf off and "
            "fuse the two, with base_frame set"
        )
    root = ancestry[ancestry.index(odom) - 1] if odom in above else above[-1]
    return f"{child} already has the parent {above[0]}: set base_frame to the robot's root, {root}"
