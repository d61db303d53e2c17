"""Following odometry through a map: adding keyframes, closing loops, and keeping the place."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ffd_ros.cameras.poses import (
    BODY_FROM_OPTICAL,
    carried,
    difference,
    stepped,
    turned,
    view_change,
)
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.mapping.file import MapFile
from ffd_ros.mapping.graph import DOWN, EDGE_DTYPE, TILT_DEVIATION, length
from ffd_ros.mapping.keyframe import Features, Keyframe
from ffd_ros.mapping.map import CANDIDATES, Map, Placement, best_of
from ffd_ros.mapping.recognition import (
    Belief,
    Sighting,
    agree,
    fused,
    recognise,
    relative_covariance,
)
from ffd_ros.mapping.selection import KeyframeSelector
from ffd_ros.odometry.snapshot import Snapshot

MODES = "map", "localize"
# A keyframe is not kept if one that is there differs by less in its view, and shares so many features.
_COVERED, _SHARED = 0.2, 50
_NEARBY = 2  # keyframes that are tried for being where odometry says
_DETOUR, _LEAST_DETOUR = 2.0, 1.0  # times the direct length, and metres more: such a path is a loop
_INFORMATIVE = 4.0  # times smaller than the graph's, a sighting's variance is worth an edge


class _Tether(NamedTuple):
    """The camera's pose in a keyframe's frame. It moves with that keyframe."""

    keyframe: int
    pose: np.ndarray
    covariance: np.ndarray  # along the keyframe's axes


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
        #: How many loops this has closed, and what the last keyframe's pose rests on.
        self.loops, self.status = 0, "there has been no keyframe"
        self._chooses_origin = self.extends and not len(self)
        self._selector = KeyframeSelector()
        self._last: Keyframe | None = None
        self._tether: _Tether | None = None
        self._frames: dict[int, tuple[int, np.ndarray]] = {}

    def update(self, odometry: Any) -> Placement:
        """Take the frame that a `StereoOdometry`, `DepthOdometry` or `MonoOdometry` has just had."""
        if not hasattr(odometry, "snapshot"):
            raise TypeError(f"a Mapper follows an odometry, not {type(odometry).__name__}")
        return self.follow(odometry.snapshot())

    def follow(self, frame: Snapshot | None, stamp: int | None = None) -> Placement:
        """`update`, for a frame whose stamp may be known to the nanosecond."""
        if frame is None:
            return Placement(None, None, "odometry has no pose")
        stamp = round(frame.estimate.stamp * NANOSECONDS) if stamp is None else stamp
        with self.lock:
            if make := self._selector.update(frame, stamp):
                self.add(make())
            if not (self._tether and self._last):
                return Placement(None, None, self.status)
            tether = _moved_on(self._tether, self._last, *self._selector.motion)
            self._frames[stamp] = tether[:2]
            if not self.is_main(tether.keyframe):
                return Placement(None, None, self.status)
            return self.placement(self._belief(tether), self.status)

    def trajectory(self) -> dict[int, np.ndarray]:
        """The poses of all frames that it has followed in the main part, after the loops so far."""
        with self.lock:
            world, frames = self.world, self._frames.items()
            return {
                stamp: world @ self.graph.poses[keyframe] @ pose
                for stamp, (keyframe, pose) in frames
                if self.is_main(keyframe)
            }

    @property
    def belief(self) -> Belief | None:
        """The last keyframe's pose in the graph's frame, if it is in the main part."""
        tether = self._tether
        return self._belief(tether) if tether and self.is_main(tether.keyframe) else None

    def add(self, keyframe: Keyframe) -> None:
        """Take odometry's next keyframe. ValueError if it cannot be saved, and then no more are."""
        with self.lock:
            last, self._last, view = self._last, keyframe, keyframe.features
            if self._tether and last and _continues(last, keyframe):
                self._tether = _moved_on(self._tether, last, keyframe.pose, keyframe.covariance)
            else:
                self._tether = None
            near, returns, why = self._look_around(view)
            if self.extends:
                self._extend(keyframe, near, returns)
            elif found := next(
                (g for g in (near, *returns) if g and self.is_main(g[0].keyframe)), None
            ):
                self._hold_to(found)
            if not self.belief:
                self.status = f"the place is not known: {why or 'it is not joined to the map'}"
            else:
                self.status = "the map is in view" if near or returns else "by odometry alone"

    def _belief(self, tether: _Tether) -> Belief:
        own = self.graph.poses[tether.keyframe]
        return Belief(tether.keyframe, own @ tether.pose, turned(tether.covariance, own))

    def _look_around(self, view: Features) -> tuple[list[Sighting], list[list[Sighting]], str]:
        """The keyframes in view that the camera came by, those that it returns to, or why none."""
        graph, scores = self.graph, self.scores(view)
        if not self._tether:
            return [], *self._recognise_parts(view, self.sight(view, best_of(scores, CANDIDATES)))
        prior = self._belief(self._tether)
        direct = length(np.linalg.inv(prior.pose) @ graph.poses)
        behind = (
            graph.distances(prior.keyframe)
            <= _DETOUR * direct + _LEAST_DETOUR + _DETOUR * direct[prior.keyframe]
        )
        closest = best_of(behind / (direct + 1e-3), _NEARBY)
        near = [each for each in self.sight(view, closest) if agree(graph, prior, each)]
        others = self.sight(view, best_of(scores * ~behind, CANDIDATES - _NEARBY))
        part = graph.parts[prior.keyframe]
        plausible = [s for s in others if graph.parts[s.keyframe] != part or agree(graph, prior, s)]
        returns, why = self._recognise_parts(view, plausible)
        # If what should be in view is not, but another place is, the camera has been carried there.
        due = view_change(prior.pose, graph.poses[closest[0]], view.depth) < 2 * _COVERED
        if due and not (near or returns):
            elsewhere = self.sight(view, best_of(scores, CANDIDATES))
            if (group := recognise(graph, view, elsewhere)[0]) and not agree(
                graph, prior, group[0]
            ):
                self._tether, returns = None, [group]
        return recognise(graph, view, near)[0], returns, why

    def _recognise_parts(
        self, view: Features, sightings: list[Sighting]
    ) -> tuple[list[list[Sighting]], str]:
        """A view may be in several parts, and so join them."""
        parts = self.graph.parts
        found = [
            recognise(
                self.graph, view, [each for each in sightings if parts[each.keyframe] == part]
            )
            for part in sorted({parts[each.keyframe] for each in sightings}) or [-1]
        ]
        return [group for group, _ in found if group], found[0][1]

    def _hold_to(self, group: list[Sighting]) -> None:
        """Take the pose from these, and from odometry as far as that is surer."""
        belief = fused(group)
        if (
            self._tether
            and self.graph.parts[self._tether.keyframe] == self.graph.parts[belief.keyframe]
        ):
            prior = self._belief(self._tether)
            spread = relative_covariance(self.graph, prior, belief.keyframe)
            gain = belief.covariance @ np.linalg.inv(belief.covariance + spread)
            pose = stepped(belief.pose, gain @ difference(prior.pose, belief.pose))
            belief = Belief(belief.keyframe, pose, belief.covariance - gain @ belief.covariance)
        back = np.linalg.inv(self.graph.poses[belief.keyframe])
        self._tether = _Tether(belief.keyframe, back @ belief.pose, turned(belief.covariance, back))

    def _extend(
        self, keyframe: Keyframe, near: list[Sighting], returns: list[list[Sighting]]
    ) -> None:
        graph, tether, view = self.graph, self._tether, keyframe.features
        covering = [group for group in (near, *returns) if any(_covers(each) for each in group)]
        loops = [each for group in returns for each in group if self._is_informative(each)]
        if covering and (len(returns) <= 1 if not tether else not loops):
            if all(map(self._is_informative, covering[0])):
                self._hold_to(covering[0])
            return
        if tether and not loops and not len(view):
            return
        number, before = len(self), graph.poses.copy()
        pose = self._belief(tether).pose if tether else keyframe.pose
        graph.add_keyframe(pose, keyframe.down, graph.parts[tether.keyframe] if tether else number)
        self.stamps.append(keyframe.stamp)
        self.index.extend([view.table["descriptor"]])
        edges = [(tether.keyframe, number, False, *tether[1:])] if tether else []
        edges += [(each.keyframe, number, True, *each.registration[:2]) for each in loops]
        for edge in np.array(edges, EDGE_DTYPE):
            graph.add_edge(edge, self.origin)
        tilted = (
            keyframe.down.any()
            and np.linalg.norm(pose[:3, :3] @ keyframe.down - DOWN) > TILT_DEVIATION
        )
        if loops or tilted:
            graph.optimise()
        self.loops += bool(loops)
        self._tether = _Tether(number, np.eye(4), np.zeros((6, 6)))
        if self._chooses_origin:
            self.origin = int(np.bincount(graph.parts).argmax())
        moved = np.flatnonzero((graph.poses[:-1] != before).any(axis=(1, 2)))
        self.extends = False  # until the file is known to be as the graph is
        self.file.save(graph, self.origin, [*moved, number], keyframe)
        self.extends = True

    def _is_informative(self, sighting: Sighting) -> bool:
        graph, tether = self.graph, self._tether
        if not tether or graph.parts[tether.keyframe] != graph.parts[sighting.keyframe]:
            return True
        known = relative_covariance(graph, self._belief(tether), sighting.keyframe)
        weights = np.repeat([1.0, sighting.features.depth**2], 3)
        return bool(
            weights @ known.diagonal() > _INFORMATIVE * weights @ sighting.covariance.diagonal()
        )


def _covers(sighting: Sighting) -> bool:
    pose, _, pairs, _ = sighting.registration
    return (
        len(pairs) >= _SHARED and view_change(pose, np.eye(4), sighting.features.depth) < _COVERED
    )


def _step(last: Keyframe, pose: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of odometry's motion since a keyframe."""
    return covariance - carried(last.covariance, (pose - last.pose)[:3, 3])


def _continues(last: Keyframe, keyframe: Keyframe) -> bool:
    """Odometry's covariance only grows, until it starts anew."""
    step = _step(last, keyframe.pose, keyframe.covariance)
    return keyframe.stamp > last.stamp and bool(np.linalg.eigvalsh(step)[0] > 0)


def _moved_on(tether: _Tether, last: Keyframe, pose: np.ndarray, covariance: np.ndarray) -> _Tether:
    """From the last keyframe to odometry's later pose and covariance."""
    from_odometry = tether.pose @ np.linalg.inv(last.pose)
    now, step = from_odometry @ pose, turned(_step(last, pose, covariance), from_odometry)
    return _Tether(
        tether.keyframe, now, carried(tether.covariance, (now - tether.pose)[:3, 3]) + step
    )
