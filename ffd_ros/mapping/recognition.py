"""Whether registrations with keyframes amount to one place, and no other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import difference, propagate_covariance, rotate_covariance, stepped
from ffd_ros.mapping.graph import PoseGraph
from ffd_ros.registration.confirmation import confirms
from ffd_ros.registration.features import Features
from ffd_ros.registration.pose import RIVAL, Registration, has_rival

_LEAST_FEATURES = 20
#: Chi^2 with six degrees of freedom at 99.9%, for deviations that are twice as large as stated.
_PLAUSIBLE = 4 * 22.5
_MOST_DEVIATION = 0.04  # of the position, as a share of the depth


class Sighting(NamedTuple):
    """A view's registration with a keyframe, and the pose in the map that follows."""

    keyframe: int
    features: Features  # the keyframe's
    registration: Registration
    pose: np.ndarray
    covariance: np.ndarray  # from that keyframe, along the map's axes

    @classmethod
    def of(
        cls, graph: PoseGraph, keyframe: int, features: Features, registration: Registration
    ) -> Sighting:
        """Place a registration in the map, by the keyframe's present pose."""
        own = graph.poses[keyframe]
        pose, covariance = own @ registration.pose, rotate_covariance(registration.covariance, own)
        return cls(keyframe, features, registration, pose, covariance)


Group = list[Sighting]


class Recognition(NamedTuple):
    """The sightings of the one place that a view shows, best first; or none, and the reason."""

    group: Group
    why_none: str = ""


class Belief(NamedTuple):
    """A pose in the map, and its covariance from a keyframe."""

    keyframe: int
    pose: np.ndarray
    covariance: np.ndarray


def relative_covariance(graph: PoseGraph, belief: Belief | Sighting, keyframe: int) -> np.ndarray:
    """Express a belief's covariance from another keyframe of the same part."""
    translation = belief.pose[:3, 3] - graph.poses[keyframe, :3, 3]
    return belief.covariance + propagate_covariance(
        graph.covariance(belief.keyframe, keyframe), translation
    )


def agree(graph: PoseGraph, first: Belief | Sighting, second: Sighting) -> bool:
    """Whether they differ by no more than they and the path between their keyframes allow."""
    if graph.parts[first.keyframe] != graph.parts[second.keyframe]:
        return False
    off = difference(first.pose, second.pose)

    def fits(covariance: np.ndarray) -> bool:
        return bool(off @ np.linalg.solve(covariance + second.covariance, off) < _PLAUSIBLE)

    return fits(first.covariance) or fits(relative_covariance(graph, first, second.keyframe))


def recognise(graph: PoseGraph, view: Features, sightings: Group) -> Recognition:
    """Accept the best sightings only if they have no rival, and the whole view confirms them."""
    if not sightings:
        return Recognition([], "nothing in view is in the map")
    best, *others = sorted(sightings, key=lambda each: -len(each.registration.pairs))
    group, rivals = [best], Group()
    for other in others:
        (group if agree(graph, best, other) else rivals).append(other)
    if (count := support(group)) < _LEAST_FEATURES:
        return Recognition([], f"only {count} features fit the map; {_LEAST_FEATURES} are needed")
    needed = RIVAL * len(best.registration.pairs)
    contested = any(len(each.registration.pairs) >= needed for each in rivals)
    if contested or has_rival(view, best.features, best.registration):
        return Recognition([], "the view fits more than one place in the map")
    if not confirms(view, [(each.features, each.registration) for each in group]):
        return Recognition([], "a part of the view fits the map, but the rest does not")
    if np.trace(fused(group).covariance[:3, :3]) > (_MOST_DEVIATION * best.features.depth) ** 2:
        return Recognition([], "too little of the view fits the map to tell the position")
    return Recognition(group)


def support(group: Group) -> int:
    """How many of the view's features are inliers."""
    return len(np.unique(np.concatenate([each.registration.pairs[:, 0] for each in group])))


def fused(group: Group) -> Belief:
    """Their weighted mean. They share the view's features, so it is no surer than they are."""
    best, weights = group[0], np.linalg.inv([each.covariance for each in group])
    offsets = np.array([difference(each.pose, best.pose) for each in group])
    covariance = np.linalg.inv(weights.sum(axis=0))
    step = covariance @ (weights @ offsets[..., None]).sum(axis=0)[:, 0]
    shared = sum(len(each.registration.pairs) for each in group) / support(group)
    return Belief(best.keyframe, stepped(best.pose, step), shared * covariance)
