"""Following odometry through a map: adding keyframes, closing loops, and keeping the place."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ffd_ros.cameras.poses import (
    BODY_FROM_OPTICAL,
    checked_pose,
    inverted,
    rotate_covariance,
    view_change,
)
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.mapping.file import MapFile
from ffd_ros.mapping.graph import EDGE_DTYPE, length
from ffd_ros.mapping.guess import fits_guess, near_guess
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.map import CANDIDATES, Map, Placement, best_of
from ffd_ros.mapping.occupancy.floor import FloorFinder
from ffd_ros.mapping.occupancy.scan import Scan, scan_of
from ffd_ros.mapping.occupancy.scans import KeptScan
from ffd_ros.mapping.recognition import (
    Belief,
    Group,
    Sighting,
    agree,
    fused,
    recognise,
    relative_covariance,
)
from ffd_ros.mapping.relative_pose import RelativePose, Step, continues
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
_BLIND_METRES = 0.5  # between keyframes that show nothing
_GUESSED = "by the initial pose and odometry: no view has been recognised yet"
_DOUBTED = "by the wheels, but the view is not the map's there: has the robot been carried?"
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

    def __init__(self, path: str | Path, mode: str = "map", mounting: Any = None) -> None:
        """`mounting` is T_base_cam, which makes a new map level. By default it is the wheels'."""
        if mode not in MODES:
            raise ValueError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")
        self._mounting = None if mounting is None else checked_pose(mounting, "the mounting")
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
        # An operator's, or the wheels' if the view belies them, until the place is known.
        self._guess: RelativePose | None = None
        self._guess_status = _GUESSED
        self._floor = FloorFinder()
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
            mounting = frame.mounting if self._mounting is None else self._mounting
            world = BODY_FROM_OPTICAL if mounting is None else mounting
            if make := self._selector.update(frame, stamp, world, mounting):
                self.add(make())
            if self._relative and self._last:
                step = Step.since(self._last, self._selector.pose, self._selector.covariance)
                relative = self._relative.moved_on(step)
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
        """The last keyframe's pose in the graph's frame, if it is in the main part or guessed."""
        with self.lock:
            relative = self._relative if self.is_placed else self._guess
            return relative.belief(self.graph) if relative else None

    @property
    def is_placed(self) -> bool:
        """Whether the camera is known to be in the main part."""
        relative = self._relative
        return bool(relative and self.is_main(relative.keyframe))

    @property
    def is_guessed(self) -> bool:
        """Whether `belief` rests on a guess, and no view has been recognised since."""
        return self._guess is not None

    def suggest(self, pose: np.ndarray, covariance: np.ndarray) -> None:
        """Take an operator's word for the last keyframe's pose in the graph's frame.

        It replaces what was believed, and chooses among places that look alike. It never enters
        the map: keyframes that are added meanwhile are joined once a view is recognised.
        """
        with self.lock:
            back = inverted(self.graph.poses[self.origin])
            covariance = rotate_covariance(covariance, back)
            self._guess = RelativePose(self.origin, back @ pose, covariance)
            self.status = self._guess_status = _GUESSED
            if self.is_placed:
                self._relative = self._by_odometry = self._disputed_from = None

    def take_over(self, other: Mapper) -> None:
        """Go on from the place that another mapper of the same map has reached."""
        if len(self) == len(other):
            self._last, self._relative, self._guess = other._last, other._relative, other._guess
            self._floor, self._guess_status = other._floor, other._guess_status
            self.status = other.status

    def add(self, keyframe: Keyframe, bridge: Step | None = None) -> None:
        """Take odometry's next keyframe. ValueError if it cannot be saved, and then no more are.

        If odometry has lost the motion since the last one, another sensor's may `bridge` that.
        """
        with self.lock:
            self._move_on(keyframe, bridge)
            around = self._look_around(keyframe.view)
            groups = [group for group in (around.behind, *around.returns) if group]
            if bridge and not groups:
                self._check_bridge(keyframe.view)
            try:
                if self.extends:
                    self._extend(keyframe, groups, [each for own in around.returns for each in own])
                else:
                    self._settle(groups)
            finally:
                self._conclude(bool(groups), around.why_none)

    def _settle(self, groups: list[Group]) -> None:
        """Take the pose from a place of the main part that is recognised, if there is one."""
        if known := [group for group in groups if self.is_main(group[0].keyframe)]:
            self._relative = RelativePose.of(self.graph, fused(known[0]), self._relative)

    def _conclude(self, is_recognised: bool, why_not: str) -> None:
        if self.is_placed:
            self._guess = None
            self.status = "the map is in view" if is_recognised else "by odometry alone"
        else:
            self.status = self._guess_status if self._guess else why_not or _NOT_JOINED

    def _move_on(self, keyframe: Keyframe, bridge: Step | None) -> None:
        """Carry the camera's pose on by odometry. It is lost where a new segment begins."""
        step = bridge
        if self._last and continues(self._last, keyframe):
            step = Step.since(self._last, keyframe.pose, keyframe.covariance)
        self._relative, self._by_odometry, self._guess = (
            each.moved_on(step) if each and step else None
            for each in (self._relative, self._by_odometry, self._guess)
        )
        self._last = keyframe

    def _check_bridge(self, view: Features) -> None:
        """A pose at which a view should have been recognised, but was not, is a mere guess."""
        if not self._relative:
            return
        prior = self._relative.belief(self.graph)
        has_features = min(len(view), len(self.features(prior.keyframe))) >= _SHARED
        if has_features and self._may_be_carried(prior, prior.keyframe, disputed=False):
            if self.is_placed:
                self._guess, self._guess_status = self._relative, _DOUBTED
            self._relative = self._by_odometry = None

    def _look_around(self, view: Features) -> _Surroundings:
        graph, scores = self.graph, self.scores(view)
        if self._guess and (group := self._recognise_at(self._guess.belief(graph), view, scores)):
            return _Surroundings([], [group], "")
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

    def _recognise_at(self, guess: Belief, view: Features, scores: np.ndarray) -> Group:
        """Places that look alike, but are not where the guess is, have no say."""
        sightings = self.sight(view, best_of(scores * near_guess(guess, self.graph), CANDIDATES))
        fitting = [each for each in sightings if fits_guess(guess, each)]
        return recognise(self.graph, view, fitting).group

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
        """A view that the map has already is kept only if it closes a loop or joins two parts.

        Otherwise it only renews the scans there, so that the grid shows what has changed.
        """
        loops = [each for each in returns if self._is_informative(each)]
        covering = [group for group in groups if any(map(_covers, group))]
        adds_edges = bool(loops) if self._relative else len(groups) > 1
        scan = scan_of(keyframe, self._floor)
        if covering and not adds_edges:
            self._relative = RelativePose.of(self.graph, fused(covering[0]), self._relative)
        elif adds_edges or not self._waits_in_the_dark(keyframe):
            self._insert(keyframe, loops, scan)
            return
        assert self._relative
        if scan:
            scan = scan._replace(pose=self._relative.pose @ scan.pose)
            if kept := self.scans.add(self._relative.keyframe, scan):
                self._save([], None, kept)

    def _waits_in_the_dark(self, keyframe: Keyframe) -> bool:
        """Whether a view could never be recognised, and the last keyframe is right beside it."""
        is_beside = self._relative and length(self._relative.pose) < _BLIND_METRES
        return bool(is_beside and len(keyframe.features) < _SHARED)

    def _insert(self, keyframe: Keyframe, loops: Group, scan: Scan | None) -> None:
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
        self.extends = False  # in case a step before the saving fails
        self.graph = graph
        self.stamps.append(keyframe.stamp)
        self.index.extend([keyframe.features.table["descriptor"]])
        self.loops += bool(loops)
        self._relative = self._by_odometry = RelativePose(number, np.eye(4), np.zeros((6, 6)))
        moved = np.flatnonzero((graph.poses[:-1] != before).any(axis=(1, 2)))
        self._save([*moved, number], keyframe, self.scans.add(number, scan) if scan else None)

    def _save(self, moved: list[int], new: Keyframe | None, scan: KeptScan | None) -> None:
        self.extends = False  # until the file is known to be as the graph is
        self.file.save(self.graph, self.origin, moved, new, scan)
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
