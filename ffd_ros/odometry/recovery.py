"""Finding the last keyframes again by their descriptors, when the tracks have been lost."""

from __future__ import annotations

import functools
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.poses import make_pose, rotation_vector
from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.features.descriptors import describe
from ffd_ros.features.matching import match
from ffd_ros.odometry.consensus import TrackingLostError, find_agreement
from ffd_ros.odometry.landmarks import PROVEN, Landmarks
from ffd_ros.odometry.locating import Location
from ffd_ros.odometry.observations import NEARNESS, NEARNESS_PIXELS, RAY_PIXELS, Sight
from ffd_ros.odometry.reprojection import Model
from ffd_ros.odometry.results import Estimate

_MEMORIES = 5
_SECONDS_APART = 0.15  # the very last keyframes may be blurred, or half hidden, themselves
_LEAST_MATCHES, _PLENTY = 20, 250
_AHEAD = 1.5  # times the nearness of a track, from which a keypoint is on something else
# A pose is not believed beyond so many metres and radians, and so many more a second.
_LEAP, _SPEEDS = (1.0, 0.6), (10.0, 10.0)
# Of the keypoints that should be in view. One house passes for the next with up to 0.17.
_LEAST_FOUND = 0.2
_AMONG_KEYPOINTS, _IN_PLACE, _ALIKE_BITS = 15.0, 4.0, 80  # pixels, pixels, and of 256
_SCALE = 1.2  # pixels; a keypoint found twice is less exact than a track


class _Features(NamedTuple):
    described: np.ndarray
    seen: np.ndarray


def _nearest(seen: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each observation, the index of the other whose ray is nearest."""
    first, second = (np.ascontiguousarray(each[:, :2], np.float32) for each in (seen, others))
    found = cv2.batchDistance(first, second, cv2.CV_32F, normType=cv2.NORM_L2SQR, K=1)
    return found[1].ravel().astype(int).clip(0)


def _is_ahead(nearness: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether points are so far in front of others that they lie on something else."""
    return nearness > _AHEAD * np.abs(other) + 0.02


def goes_with(seen: np.ndarray, others: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """For each point, whether the nearest other with a depth is chosen, and not far behind it."""
    measured = others[:, NEARNESS_PIXELS] > 0
    if not (len(seen) and measured.any()):
        return np.zeros(len(seen), bool)
    others = others[measured]
    nearest = _nearest(seen, others)
    return chosen[measured][nearest] & ~_is_ahead(seen[:, NEARNESS], others[nearest, NEARNESS])


class Recognition(NamedTuple):
    """Where a frame is, and its observations of the landmarks that say so."""

    location: Location
    seen: np.ndarray


class Memory:
    """A keyframe's pictures. They are described only if they are ever needed."""

    def __init__(
        self, stamp: float, pose: np.ndarray, sight: Sight, seen: np.ndarray, still: np.ndarray
    ) -> None:
        """`pose` is camera to world; `still` says which of the tracks `seen` were of the world."""
        self.stamp, self.pose, self._seen, self._still = stamp, pose, seen, still
        partner = None if sight.partner is None else sight.partner.copy()
        self._sight = sight._replace(grey=sight.grey.copy(), partner=partner)

    @functools.cached_property
    def features(self) -> _Features:
        """Its keypoints that have a depth, and lie with a track that was part of the world."""
        described, seen = _features(self._sight)
        still = (seen[:, NEARNESS_PIXELS] > 0) & goes_with(seen, self._seen, self._still)
        return _Features(described[still], seen[still])


@functools.cache
def _detector() -> Detector:
    return Detector(profile="robust", tau_lc=0.012, max_keypoints=1500, spread=True, threads=1)


def _features(sight: Sight) -> _Features:
    keypoints = _detector().detect(sight.grey)
    seen = sight.observe(sight.grey, sight.partner, positions(keypoints))
    usable = np.isfinite(seen[:, 0])
    return _Features(describe(sight.grey, keypoints[usable], "ffd"), seen[usable])


class Recovery:
    """Remembers a few keyframes."""

    def __init__(self) -> None:
        self._memories: deque[Memory] = deque(maxlen=_MEMORIES)
        self._random = np.random.default_rng(0)

    def wants(self, stamp: float) -> bool:
        """Whether a keyframe of this time is worth remembering."""
        return not self._memories or abs(stamp - self._memories[-1].stamp) >= _SECONDS_APART

    def remember(self, memory: Memory) -> None:
        """Keep it in place of the oldest."""
        self._memories.append(memory)

    def locate(
        self, sight: Sight, stamp: float, last: Estimate, model: Model, background: float
    ) -> Recognition | None:
        """The frame among the keyframes' landmarks, if enough of them are recognised."""
        if not self._memories:
            return None
        model = model._replace(scale=_SCALE)
        now = _features(sight)
        landmarks, rows, seen = self._recognise(now, model, background)
        guess = _rough_pose(landmarks.table[rows], seen, last.pose)
        if guess is None:
            return None
        try:
            found = find_agreement(landmarks, rows, seen, guess, model, background, self._random)
        except TrackingLostError:
            return None
        location = found.location
        believable = (
            found.agree.sum() >= _LEAST_MATCHES
            and _within_reach(location, stamp, last)
            and any(_share_found(m, location.pose, now) >= _LEAST_FOUND for m in self._memories)
        )
        return Recognition(location, seen[found.agree]) if believable else None

    def _recognise(
        self, now: _Features, model: Model, background: float
    ) -> tuple[Landmarks, np.ndarray, np.ndarray]:
        """Landmarks with their rows and observations; each is from the newest keyframe with it."""
        landmarks, rows = Landmarks(), np.full(len(now.seen), -1)
        for memory in reversed(self._memories):
            old, new = match(memory.features.described, now.described).T
            old, new = old[rows[new] < 0], new[rows[new] < 0]
            before = memory.features.seen[old]
            rows[new] = landmarks.add(new, before, memory.pose, model, background)
            if (rows >= 0).sum() >= _PLENTY:
                break
        landmarks.table["standing"] = PROVEN
        return landmarks, rows[rows >= 0], now.seen[rows >= 0]


def _share_found(memory: Memory, pose: np.ndarray, now: _Features) -> float:
    """Of a keyframe's keypoints that a pose puts in plain view, the share that is found there."""
    described, before = memory.features
    motion, near = pose @ memory.pose, before[:, NEARNESS]
    x, y, z = motion[:3] @ [before[:, 0], before[:, 1], np.ones(len(near)), near]
    # Beyond these changes of distance, a keypoint is not expected to be found again.
    alike = (z > 0.5) & (z < 2)
    if alike.sum() < _LEAST_MATCHES:
        return 0.0
    expected = np.column_stack([x, y, near])[alike] / z[alike, None]
    nearest = _nearest(expected, now.seen)
    there = now.seen[nearest]
    pixels = np.hypot(*(expected[:, :2] - there[:, :2]).T) * there[:, RAY_PIXELS]
    hidden = _is_ahead(there[:, NEARNESS], expected[:, 2])
    in_view = (pixels < _AMONG_KEYPOINTS) & ~hidden
    differing = described["descriptor"][alike] ^ now.described["descriptor"][nearest]
    same = (pixels < _IN_PLACE) & (np.unpackbits(differing, axis=1).sum(axis=1) < _ALIKE_BITS)
    return float((same & in_view).sum() / max(in_view.sum(), _LEAST_MATCHES))


def _within_reach(location: Location, stamp: float, last: Estimate) -> bool:
    """Rows of like windows can be matched to the wrong ones; a camera cannot leap there."""
    step = location.pose @ last.pose
    made = np.linalg.norm([step[:3, 3], rotation_vector(step)], axis=1)
    speeds = 2 * np.linalg.norm(last.velocity.reshape(2, 3), axis=1) + _SPEEDS
    return stamp <= last.stamp or bool((made <= _LEAP + speeds * (stamp - last.stamp)).all())


def _rough_pose(landmarks: np.ndarray, seen: np.ndarray, last: np.ndarray) -> np.ndarray | None:
    """World to camera, however far it has turned. The sums are done about the last pose."""
    near = landmarks["point"][:, 2] > np.sqrt(landmarks["covariance"][:, 2, 2]) / 2
    if near.sum() < _LEAST_MATCHES:
        return None
    own, focal = np.insert(landmarks["point"][near], 3, 1, axis=1), seen[:, RAY_PIXELS].max()
    points = (landmarks["basis"][near] @ own[..., None])[..., 0] / own[:, 2:3]
    try:
        found, rotation, translation, _ = cv2.solvePnPRansac(
            (points - last[:3, 3]) @ last[:3, :3],
            focal * seen[near, :2],
            np.diag([focal, focal, 1.0]),
            np.zeros(4),
            iterationsCount=300,
            reprojectionError=4 * _SCALE,
            flags=cv2.SOLVEPNP_AP3P,
        )
    except cv2.error:  # degenerate points
        return None
    usable = found and np.isfinite([rotation, translation]).all()
    return make_pose(rotation, translation) @ np.linalg.inv(last) if usable else None
