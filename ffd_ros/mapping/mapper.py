"""Following odometry through a map: adding keyframes, closing loops, and keeping the place."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ffd_ros.cameras.poses import view_change
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.mapping.file import MapFile
from ffd_ros.mapping.graph import EDGE_DTYPE, length
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.map import CANDIDATES, Map, Placement, best_of
from ffd_ros.mapping.recognition import (
    Belief,
    Group,
    Sighting,
    agree,
    fused,
    recognise,
    relative_covariance,
)
from ffd_ros.mapping.relative_pose import RelativePose, continues
from ffd_ros.mapping.selection import KeyframeSelector
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.registration.features import Features

MODES = "map", "localize"
# A view is not kept if a keyframe's differs by less, in radians, and shares so many features.
_COVERED, _SHARED = 0.2, 50
_NEARBY = 2  # keyframes that are tried for being where odometry says
# The path to a keyframe is a loop if it is over this times the direct length, and these metres.
_DETOUR, _LEAST_DETOUR = 2.0, 1.0
_INFORMATIVE = 4.0  # times smaller than the graph's, a sighting's variance is worth using
_LATEST_STAMP = 2**63 - 1  # nanoseconds, as the file holds them
_NOT_JOINED = "the view is in a part that is not joined to the rest"


class _Surroundings(NamedTuple):
    """The keyframes that a view is recognised in."""

    behind: Group  # those that the camera has just come by
    returns: list[Group]  # those that it returns to, for each part of the map
    why_none: str


class Mapper(Map):
    """Makes a map or extends it; with `mode="localize"` it only reads.

    Where odometry starts anew, so does a part of the map, until a known place joins it to another.
    """

    def __init__(self, path: str | Path, mode: str = "map") -> None:
        if mode not in MODES:
            raise ValueError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")
        self._open(MapFile(path, writable=mode == "map"))
        #: Whether keyframes are added. That ends if the file cannot be written.
        self.extends = mode == "map"
        #: How many loops this has closed, and what the last pose rests on or why there is none.
        self.loops, self.status = 0, "there has been no keyframe"
        self._selector = KeyframeSelector()
        self._last: Keyframe | None = None
        self._relative: RelativePose | None = None  # None while the place is unknown
        # The same from the keyframe that was last added, by odometry alone, while that goes on.
        self._by_odometry: RelativePose | None = None
        # The pose at which the map began to disagree with odometry, while that lasts.
        self._disputed_from: np.ndarray | None = None
        self._frames: dict[int, tuple[int, np.ndarray]] = {}

    def update(self, odometry: Any) -> Placement:
        """Take the last frame of a `StereoOdometry`, a `DepthOdometry` or a `MonoOdometry`."""
        if not hasattr(odometry, "snapshot"):
            raise TypeError(f"a Mapper follows an odometry, not {type(odometry).__name__}")
        return self.follow(odometry.snapshot())

    def follow(self, frame: Snapshot | None, stamp: int | None = None) -> Placement:
        """`update`, for a frame whose stamp may be known to the nanosecond."""
        if frame is None:
            return Placement(None, None, "odometry has no pose")
        stamp = round(frame.estimate.stamp * NANOSECONDS) if stamp is None else stamp
        if abs(stamp) > _LATEST_STAMP:
            raise ValueError(
                f"the stamp {frame.estimate.stamp:.6g} is too large for a map: give odometry its "
                "stamps in seconds"
            )
        with self.lock:
            if make := self._selector.update(frame, stamp):
                self.add(make())
            if self._relative and self._last:
                relative = self._relative.moved_on(
                    self._last, self._selector.pose, self._selector.covariance
                )
                self._frames[stamp] = relative.keyframe, relative.pose
                if self.is_main(relative.keyframe):
                    return self.placement(relative.belief(self.graph), self.status)
            return Placement(None, None, self.status)

    def trajectory(self) -> dict[int, np.ndarray]:
        """The poses of all frames that it has followed in the main part, after the loops so far."""
        with self.lock:
            world, frames = self.world, self._frames.items()
            return {
                stamp: world @ self.graph.poses[keyframe] @ pose
                for stamp, (keyframe, pose) in frames
                if self.is_main(keyframe)
            }

    def prefer_largest_part(self) -> None:
        """Make that the main one. If it was not, all poses are in another frame from now on."""
        with self.lock:
            if self.extends and len(self):
                self.origin = int(np.bincount(self.graph.parts).argmax())
                self.file.save(self.graph, self.origin, [])

    @property
    def belief(self) -> Belief | None:
        """The last keyframe's pose in the graph's frame, if it is in the main part."""
        relative = self._relative
        return relative.belief(self.graph) if relative and self.is_main(relative.keyframe) else None

    def add(self, keyframe: Keyframe) -> None:
        """Take odometry's next keyframe. ValueError if it cannot be saved, and then no more are."""
        with self.lock:
            self._move_on(keyframe)
            around = self._look_around(keyframe.view)
            groups = [group for group in (around.behind, *around.returns) if group]
            if self.extends:
                self._extend(keyframe, groups, [each for own in around.returns for each in own])
            elif known := [group for group in groups if self.is_main(group[0].keyframe)]:
                self._relative = RelativePose.of(self.graph, fused(known[0]), self._relative)
            if not self.belief:
                self.status = around.why_none or _NOT_JOINED
            else:
                self.status = "the map is in view" if groups else "by odometry alone"

    def _move_on(self, keyframe: Keyframe) -> None:
        """Carry the camera's pose on by odometry. It is lost where a new segment begins."""
        if self._last and continues(self._last, keyframe):
            motion = self._last, keyframe.pose, keyframe.covariance
            self._relative = self._relative and self._relative.moved_on(*motion)
            self._by_odometry = self._by_odometry and self._by_odometry.moved_on(*motion)
        else:
            self._relative = self._by_odometry = None
        self._last = keyframe

    def _look_around(self, view: Features) -> _Surroundings:
        graph, scores = self.graph, self.scores(view)
        if not self._relative:
            return _Surroundings([], *self._recognise_parts(view, self.search(view, scores)))
        prior = self._relative.belief(graph)
        direct = length(np.linalg.inv(prior.pose) @ graph.poses)
        longest = _DETOUR * (direct + direct[prior.keyframe]) + _LEAST_DETOUR
        passed = graph.distances(prior.keyframe) <= longest
        closest = best_of(passed / (direct + 1e-3), _NEARBY)
        nearby = self.sight(view, closest)
        behind = [each for each in nearby if agree(graph, prior, each)]
        others = self.sight(view, best_of(scores * ~passed, CANDIDATES - _NEARBY))
        plausible = [each for each in others if self._is_apart(each) or agree(graph, prior, each)]
        returns, why = self._recognise_parts(view, plausible)
        if self.extends and not returns:
            contrary = [each for each in (*nearby, *others) if self._contests_a_loop(prior, each)]
            returns = [group] if (group := recognise(graph, view, contrary).group) else []
        if behind or returns:
            self._disputed_from = None
        elif self._may_be_carried(prior, closest[0], bool(nearby)):
            group = recognise(graph, view, self.search(view, scores)).group
            if group and not agree(graph, prior, group[0]):
                self._relative = self._by_odometry = None
                self._disputed_from = None
                returns = [group]
        return _Surroundings(recognise(graph, view, behind).group, returns, why)

    def _contests_a_loop(self, prior: Belief, sighting: Sighting) -> bool:
        """Whether it contradicts the graph but not odometry, so that a loop may be at fault."""
        if not self._by_odometry or self._is_apart(sighting) or agree(self.graph, prior, sighting):
            return False
        chain, own = self.graph.without_loops(), self._by_odometry.belief(self.graph)
        is_linked = np.isfinite(chain.distances(own.keyframe)[sighting.keyframe])
        return bool(is_linked) and agree(chain, own, sighting)

    def _may_be_carried(self, prior: Belief, closest: int, disputed: bool) -> bool:
        """Whether a keyframe that should be in view is not, or has long been `disputed`.

        A thing that has been moved also puts the camera elsewhere, but from one viewpoint only.
        """
        depth = self.features(closest).depth
        if not disputed:
            return view_change(prior.pose, self.graph.poses[closest], depth) < 2 * _COVERED
        if self._disputed_from is None:
            self._disputed_from = prior.pose
        return view_change(prior.pose, self._disputed_from, depth) > _COVERED

    def _recognise_parts(self, view: Features, sightings: Group) -> tuple[list[Group], str]:
        """A view may be in several parts, and so join them."""
        by_part: dict[int, Group] = {}
        for each in sightings:
            by_part.setdefault(self.graph.parts[each.keyframe], []).append(each)
        found = [recognise(self.graph, view, own) for own in list(by_part.values()) or [[]]]
        return [each.group for each in found if each.group], found[0].why_none

    def _extend(self, keyframe: Keyframe, groups: list[Group], returns: Group) -> None:
        """A view that the map has already is kept only if it closes a loop or joins two parts."""
        loops = [each for each in returns if self._is_informative(each)]
        covering = [group for group in groups if any(map(_covers, group))]
        adds_edges = bool(loops) if self._relative else len(groups) > 1
        if adds_edges or not covering:
            self._insert(keyframe, loops)
        else:
            self._relative = RelativePose.of(self.graph, fused(covering[0]), self._relative)

    def _insert(self, keyframe: Keyframe, loops: Group) -> None:
        # A copy, in case this fails half-way. `add_keyframe` gives it arrays of its own.
        graph, relative, number = copy.copy(self.graph), self._relative, len(self)
        pose = relative.belief(graph).pose if relative else keyframe.pose
        before, known = graph.poses, len(graph.edges)
        graph.add_keyframe(
            pose, keyframe.down, graph.parts[relative.keyframe] if relative else number
        )
        edges = []
        odometry = self._by_odometry
        if odometry:
            edges.append((odometry.keyframe, number, False, odometry.pose, odometry.covariance))
        if relative and not (odometry and odometry.keyframe == relative.keyframe):
            # The camera has come from a place that it recognised without adding a keyframe.
            edges.append((relative.keyframe, number, True, relative.pose, relative.covariance))
        for loop in loops:
            found = loop.registration.fit
            edges.append((loop.keyframe, number, True, found.pose, found.covariance))
        for edge in np.array(edges, EDGE_DTYPE):
            graph.add_edge(edge, self.origin)
        if graph.is_strained(known):
            graph.optimise()
        self.extends = False  # until the file is known to be as the graph is
        self.graph = graph
        self.stamps.append(keyframe.stamp)
        self.index.extend([keyframe.features.table["descriptor"]])
        self.loops += bool(loops)
        self._relative = self._by_odometry = RelativePose(number, np.eye(4), np.zeros((6, 6)))
        moved = np.flatnonzero((graph.poses[:-1] != before).any(axis=(1, 2)))
        self.file.save(graph, self.origin, [*moved, number], keyframe)
        self.extends = True

    def _is_apart(self, sighting: Sighting) -> bool:
        """Whether no edges lead from the camera to this keyframe."""
        parts, relative = self.graph.parts, self._relative
        return not relative or bool(parts[relative.keyframe] != parts[sighting.keyframe])

    def _is_informative(self, sighting: Sighting) -> bool:
        if not self._relative or self._is_apart(sighting):
            return True
        prior = self._relative.belief(self.graph)
        if not agree(self.graph, prior, sighting):
            return True
        known = relative_covariance(self.graph, prior, sighting.keyframe)
        weights = np.repeat([1.0, sighting.features.depth**2], 3)
        return bool(weights @ (known - _INFORMATIVE * sighting.covariance).diagonal() > 0)


def _covers(sighting: Sighting) -> bool:
    """Whether the keyframe shows nearly the same view."""
    return len(sighting.registration.pairs) >= _SHARED and sighting.view_change < _COVERED
