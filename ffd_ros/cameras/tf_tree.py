"""A robot's TF tree, for nodes and bags. It interpolates as tf2 does, and needs no ROS."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import difference, pose_from_quaternion, quaternion, stepped
from ffd_ros.cameras.stamps import CLOCK_JUMP_SECONDS, NANOSECONDS

CLOCK_JUMP = round(CLOCK_JUMP_SECONDS * NANOSECONDS)
_MOST_SAMPLES = 10_000  # of one link
_UNIT_TOLERANCE = 0.01  # tf2's, of a quaternion's squared length
_RIGID_TOLERANCE = 1e-4  # metres, and of a quaternion's components


class Link(NamedTuple):
    """One transform: the child's pose in the parent."""

    stamp: int
    parent: str
    child: str
    values: tuple[float, ...]  # the position, and the quaternion's x y z w
    static: bool = False

    @classmethod
    def of(
        cls, stamp: int, parent: str, child: str, pose: np.ndarray, static: bool = False
    ) -> Link:
        """Make a link from a 4x4 pose."""
        values = *pose[:3, 3].tolist(), *quaternion(pose).tolist()
        return cls(stamp, parent.lstrip("/"), child.lstrip("/"), values, static)

    @property
    def pose(self) -> np.ndarray:
        """The transform as a 4x4 matrix."""
        return pose_from_quaternion(np.array(self.values[:3]), np.array(self.values[3:]))


class TfError(ValueError):
    """Why TF does not give a pose. If the samples are only `late`, it may do so in a moment."""

    def __init__(self, message: str, late: bool = False) -> None:
        super().__init__(message)
        self.late = late


class TfTree:
    """Every frame's latest link to its parent, and the history of those that are not static.

    Frames are named without a leading slash.
    """

    def __init__(self) -> None:
        self.links: dict[str, Link] = {}
        self._histories: dict[str, deque[Link]] = {}
        self._kept: Collection[str] | None = None  # the children with a history; None for all
        self._first_values: dict[str, tuple[float, ...]] = {}
        self._moved: set[str] = set()
        self._ignored: dict[str, str] = {}  # what was last wrong with a transform of each child

    @property
    def is_empty(self) -> bool:
        """Whether it was given no transform, not even one to ignore."""
        return not (self.links or self._ignored)

    def add(self, link: Link) -> None:
        """Take a transform, unless tf2 would ignore it."""
        if fault := _fault(link):
            self._ignored[link.child] = fault
            return
        before = self.links.get(link.child)
        if before and (before.parent != link.parent or before.static != link.static):
            self.remove(link.child)
        self.links[link.child] = link
        if link.static:
            return
        if link.child not in self._moved:
            self._check_rigid(link)
        if self._kept is None or link.child in self._kept:
            self._add_sample(link)

    def remove(self, child: str) -> None:
        """Forget a frame's link to its parent."""
        del self.links[child]
        self._histories.pop(child, None)
        self._first_values.pop(child, None)
        self._moved.discard(child)

    def keep_histories(self, children: Collection[str] | None) -> None:
        """From now on, keep the samples of these links alone, or of all for None.

        The others' are forgotten, so that none is interpolated across a gap.
        """
        self._kept = children
        if children is not None:
            self._histories = {
                child: own for child, own in self._histories.items() if child in children
            }

    def forget_after(self, stamp: int) -> None:
        """Forget each history that reaches beyond this stamp, to which the clock has gone back.

        Its earlier samples go too, since they would be mixed with those of the new run.
        """
        for history in self._histories.values():
            if history and history[-1].stamp > stamp:
                history.clear()

    def has(self, frame: str) -> bool:
        """Whether a frame is a child or a parent."""
        return frame in self.links or any(link.parent == frame for link in self.links.values())

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        frames = [frame]
        while (link := self.links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def joins(self, first: str, second: str) -> bool:
        """Whether two frames are in one tree."""
        return not set(self.ancestry(first)).isdisjoint(self.ancestry(second))

    def path(self, base: str, frame: str) -> list[Link]:
        """The links between two frames, or TfError."""
        above_base, above_frame = self._branches(base, frame)
        return above_base + above_frame

    def pose(self, base: str, frame: str, stamp: int | None = None) -> np.ndarray:
        """A frame's pose in the base at a stamp, or else by the latest links; or TfError."""
        in_ancestor = []
        for branch in self._branches(base, frame):
            pose = np.eye(4)
            for link in branch:
                if link.static or stamp is None:
                    pose = link.pose @ pose
                else:
                    pose = self._interpolate(link, stamp) @ pose
            in_ancestor.append(pose)
        return np.linalg.inv(in_ancestor[0]) @ in_ancestor[1]

    def static_pose(self, base: str, frame: str) -> np.ndarray | None:
        """A frame's pose in the base, if static links join them."""
        static = self.joins(base, frame) and all(link.static for link in self.path(base, frame))
        return self.pose(base, frame) if static else None

    def rigid_pose(self, base: str, frame: str) -> np.ndarray:
        """Return a frame's pose in the base, or raise TfError if a link between them moves.

        Besides static links, those serve that are sent again and again unchanged.
        """
        for link in self.path(base, frame):
            if link.child in self._moved:
                raise TfError(f"{link.parent} -> {link.child} moves")
        return self.pose(base, frame)

    def _check_rigid(self, link: Link) -> None:
        first = self._first_values.setdefault(link.child, link.values)
        if link.values == first:
            return
        if _distance(first, link.values) > _RIGID_TOLERANCE:
            self._moved.add(link.child)
        else:  # so that rounding does not make a new mounting
            self.links[link.child] = link._replace(values=first)

    def _add_sample(self, link: Link) -> None:
        history = self._histories.setdefault(link.child, deque())
        if history and link.stamp < history[-1].stamp - CLOCK_JUMP:
            history.clear()
        if not history or link.stamp > history[-1].stamp:
            history.append(link)
        else:
            bisect.insort(history, link)
        if len(history) > _MOST_SAMPLES:
            history.popleft()

    def _branches(self, base: str, frame: str) -> list[list[Link]]:
        """For each of the two, the links from it up to their nearest common ancestor."""
        ancestries = self.ancestry(base), self.ancestry(frame)
        common = next((name for name in ancestries[1] if name in ancestries[0]), None)
        if common is None:
            raise TfError(f"{self._place(frame)} and {self._place(base)}")
        return [[self.links[name] for name in own[: own.index(common)]] for own in ancestries]

    def _place(self, frame: str) -> str:
        root = self.ancestry(frame)[-1]
        if fault := self._ignored.get(root):
            return f"the transform of {root} is ignored, as it {fault}"
        if root != frame:
            return f"{frame} is under {root}"
        return f"{frame} is a root" if self.has(frame) else f"{frame} is not in TF"

    def _interpolate(self, link: Link, stamp: int) -> np.ndarray:
        """Interpolate the position linearly, and the rotation along the shortest arc."""
        history = self._histories.get(link.child)
        name = f"{link.parent} -> {link.child}"
        if not history:
            raise TfError(f"{name} has no recent sample", late=True)
        if stamp > history[-1].stamp:
            seconds = (stamp - history[-1].stamp) / NANOSECONDS
            raise TfError(f"{name} ends {seconds:.2f} s before the image's stamp", late=True)
        if stamp < history[0].stamp:
            seconds = (history[0].stamp - stamp) / NANOSECONDS
            raise TfError(f"{name} begins {seconds:.2f} s after the image's stamp")
        index = bisect.bisect_left(history, (stamp,))
        after = history[index]
        if after.stamp == stamp:
            return after.pose
        before = history[index - 1]
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        start = before.pose
        return stepped(start, share * difference(after.pose, start))


def _distance(values: tuple[float, ...], other: tuple[float, ...]) -> float:
    """Compare two links' values. A quaternion and its negative are the same rotation."""
    x, y, z, qx, qy, qz, qw = other
    return min(math.dist(values, other), math.dist(values, (x, y, z, -qx, -qy, -qz, -qw)))


def _fault(link: Link) -> str:
    """Why tf2 would ignore a transform; "" if it would not."""
    if not link.parent:
        return "has no parent"
    if not link.child:
        return "has no child"
    if link.parent == link.child:
        return "has itself as its parent"
    if not all(map(math.isfinite, link.values)):
        return "holds a number that is not finite"
    length = math.hypot(*link.values[3:])
    if not length:
        return "has a rotation of all zeros"
    if abs(length * length - 1) >= _UNIT_TOLERANCE:
        return f"has a quaternion of length {length:.3g}"
    return ""
