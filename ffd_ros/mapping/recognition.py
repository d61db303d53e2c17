"""Whether registrations with keyframes amount to one place, and no other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import (
    difference,
    propagate_covariance,
    rotate_covariance,
    stepped,
    view_change,
)
from ffd_ros.mapping.graph import PoseGraph
from ffd_ros.registration.confirmation import Evidence, confirms, examine
from ffd_ros.registration.features import Features
from ffd_ros.registration.pose import RIVAL, Registration, contests, is_scattered, rival_of

_LEAST_FEATURES = 20
_MOST_PLACES = 3  # a view that may show more is not examined
#: Chi^2 with six degrees of freedom at 99.9%, for deviations that are twice as large as stated.
_PLAUSIBLE = 4 * 22.5
LENS_REMARK = " with a focal length "
_NOTABLE_FOCAL_ERROR = 0.02
_AMBIGUOUS = "the view fits more than one place in the map"
_MOST_DEVIATION = 0.05  # of the position, as a share of the depth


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
        own, fit = graph.poses[keyframe], registration.fit
        pose, covariance = own @ fit.pose, rotate_covariance(fit.covariance, own)
        return cls(keyframe, features, registration, pose, covariance)

    @property
    def view_change(self) -> float:
        """The radians by which the view differs from the keyframe's."""
        return view_change(self.registration.fit.pose, np.eye(4), self.features.depth)


Group = list[Sighting]


class Recognition(NamedTuple):
    """The sightings of the one place that a view shows, best first; or none, and the reason."""

    group: Group
    why_none: str = ""
    support: int = 0  # the most patches that were found of one keyframe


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
    """Of the places that have about as many matches as the best, the view must confirm just one."""
    if not sightings:
        return Recognition([], "nothing in view is in the map")
    places = _likely_places(graph, view, sightings)
    if len(places) > _MOST_PLACES:
        return Recognition([], _AMBIGUOUS)
    examined = [_Examined.of(graph, view, _best_and_nearest(place)) for place in places]
    best, *others = sorted(examined, key=lambda each: -each.support)
    group, count = best.group, best.support
    if not confirms(view, best.evidence):
        return Recognition([], "a part of the view fits the map, but the rest does not")
    for other in others:
        is_rival = other.support >= RIVAL * count and not agree(graph, group[0], other.group[0])
        if is_rival and confirms(view, other.evidence):
            return Recognition([], _AMBIGUOUS)
    if is_scattered(view, group[0].features, group[0].registration):
        return Recognition([], _AMBIGUOUS)
    if count < _LEAST_FEATURES:
        return Recognition([], f"only {count} features fit the map; {_LEAST_FEATURES} are needed")
    if np.trace(fused(group).covariance[:3, :3]) > (_MOST_DEVIATION * group[0].features.depth) ** 2:
        return Recognition([], "too little of the view fits the map to tell the position")
    return Recognition(group, support=count)


def _likely_places(graph: PoseGraph, view: Features, sightings: Group) -> list[Group]:
    """Groups of sightings that agree, the best first: that with most matches, and its rivals."""
    best, *others = sorted(sightings, key=lambda each: -len(each.registration.pairs))
    places = [[best]]
    rival = rival_of(view, best.features, best.registration)
    own_rivals = [Sighting.of(graph, best.keyframe, best.features, rival)] if rival else []
    for each in (*others, *own_rivals):
        place = next((place for place in places if agree(graph, place[0], each)), None)
        if place:
            place.append(each)
        elif contests(view, each.registration, best.registration):
            places.append([each])
    return places


def _best_and_nearest(place: Group) -> Group:
    """The keyframe with most matches, and that with the least change of view if it is another."""
    best, nearest = place[0], min(place, key=lambda each: each.view_change)
    return [best] if nearest is best else [best, nearest]


class _Examined(NamedTuple):
    """Sightings whose poses alignment has refined, and the evidence of each."""

    group: Group
    evidence: list[Evidence]

    @classmethod
    def of(cls, graph: PoseGraph, view: Features, sightings: Group) -> _Examined:
        examined = cls([], [])
        for keyframe, features, registration, *_ in sightings:
            evidence = examine(view, features, registration)
            refined = registration._replace(fit=evidence.fit)
            examined.group.append(Sighting.of(graph, keyframe, features, refined))
            examined.evidence.append(evidence)
        return examined

    @property
    def support(self) -> int:
        """The most patches that were found of one keyframe."""
        return max(len(each.found) for each in self.evidence)


def _matched_features(group: Group) -> int:
    """How many of the view's features are inliers."""
    return len(np.unique(np.concatenate([each.registration.pairs[:, 0] for each in group])))


def fused(group: Group) -> Belief:
    """Their weighted mean.

    They share the view's features, so it is no surer than they are. If they differ by more than
    they state, it is less sure by as much.
    """
    best, weights = group[0], np.linalg.inv([each.covariance for each in group])
    offsets = np.array([difference(each.pose, best.pose) for each in group])
    covariance = np.linalg.inv(weights.sum(axis=0))
    step = covariance @ (weights @ offsets[..., None]).sum(axis=0)[:, 0]
    shared = sum(len(each.registration.pairs) for each in group) / _matched_features(group)
    misses = (offsets - step)[..., None]
    surprise = float((misses * (weights @ misses)).sum()) / (6 * max(len(group) - 1, 1))
    return Belief(best.keyframe, stepped(best.pose, step), shared * max(surprise, 1) * covariance)


def lens_remark(group: Group) -> str:
    """For a status: by how much the view's focal length was corrected, if that was needed."""
    fit = group[0].registration.fit
    if abs(fit.focal_error) <= max(3 * fit.focal_deviation, _NOTABLE_FOCAL_ERROR):
        return ""
    how = "longer" if fit.focal_error > 0 else "shorter"
    return f"{LENS_REMARK}{100 * abs(fit.focal_error):.0f}% {how} than the calibration's"
