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
from ffd_ros.odometry.consensus import Agreement, TrackingLostError, find_agreement
from ffd_ros.odometry.landmarks import Landmarks
from ffd_ros.odometry.observations import NEARNESS, NEARNESS_PIXELS, RAY_PIXELS, Sight
from ffd_ros.odometry.reprojection import Model
from ffd_ros.odometry.results import Estimate

_MEMORIES = 5
_SECONDS_APART = 0.15  # the very last keyframes may be blurred, or half hidden, themselves
_LEAST_MATCHES = 20
_AHEAD = 1.5  # times the nearness of a track, from which a keypoint is on something else
# A pose is not believed beyond so many metres and radians, and so many more a second.
_LEAP, _SPEEDS = (1.0, 0.6), (10.0, 10.0)
_SCALE = 1.2  # pixels; a keypoint found twice is less exact than a track


class _Features(NamedTuple):
    described: np.ndarray
    seen: np.ndarray


class Memory:
    """A keyframe's pictures. They are described only if they are ever needed."""

    def __init__(
        self, stamp: float, pose: np.ndarray, sight: Sight, seen: np.ndarray, still: np.ndarray
    ) -> None:
        """`pose` is camera to world; `still` says which of the tracks `seen` were of the world."""
        measured = seen[:, NEARNESS_PIXELS] > 0
        self.stamp, self.pose, self._seen, self._still = (
            stamp,
            pose,
            seen[measured],
            still[measured],
        )
        partner = None if sight.partner is None else sight.partner.copy()
        self._sight = sight._replace(grey=sight.grey.copy(), partner=partner)

    @functools.cached_property
    def features(self) -> _Features:
        """Its keypoints that have a depth, and lie with a track that was part of the world."""
        described, seen = _features(self._sight)
        still = (seen[:, NEARNESS_PIXELS] > 0) & bool(len(self._seen))
        if still.any():
            rays = seen[:, :2].astype(np.float32), self._seen[:, :2].astype(np.float32)
            nearest = (
                cv2.batchDistance(*rays, cv2.CV_32F, normType=cv2.NORM_L2SQR, K=1)[1]
                .ravel()
                .astype(int)
            )
            ahead = seen[:, NEARNESS] > _AHEAD * np.abs(self._seen[nearest, NEARNESS]) + 0.02
            still &= self._still[nearest] & ~ahead
        return _Features(described[still], seen[still])


@functools.cache
def _detector() -> Detector:
    return Detector(profile="robust", tau_lc=0.012, max_keypoints=1500, spread=True, threads=1)


def prepare() -> None:
    """Compile what a recovery needs, so that none has to wait for that."""
    image = np.random.default_rng(0).integers(0, 256, (16, 16), np.uint8).repeat(4, 0).repeat(4, 1)
    described = describe(image, _detector().detect(image), "orb")
    match(described, described)


def _features(sight: Sight) -> _Features:
    keypoints = _detector().detect(sight.grey)
    seen = sight.observe(sight.grey, sight.partner, positions(keypoints))
    usable = np.isfinite(seen[:, 0])
    return _Features(describe(sight.grey, keypoints[usable], "orb"), seen[usable])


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
    ) -> Agreement | None:
        """The frame among the landmarks of the keyframe that it matches best, if any does."""
        if not self._memories:
            return None
        now, model = _features(sight), model._replace(scale=_SCALE)
        best, most = None, _LEAST_MATCHES - 1
        for memory in reversed(self._memories):
            found = self._against(memory, now, model, background)
            if found and found.agree.sum() > most and _within_reach(found, stamp, last):
                best, most = found, found.agree.sum()
            if most >= 3 * _LEAST_MATCHES:
                break
        return best

    def _against(
        self, memory: Memory, now: _Features, model: Model, background: float
    ) -> Agreement | None:
        old, new = match(memory.features.described, now.described).T
        before, after = memory.features.seen[old], now.seen[new]
        motion = _rough_motion(before, after)
        if motion is None:
            return None
        landmarks, guess = Landmarks(), motion @ np.linalg.inv(memory.pose)
        rows = landmarks.add(np.arange(len(old)), before, memory.pose, model, background)
        try:
            return find_agreement(landmarks, rows, after, guess, model, background, self._random)
        except TrackingLostError:
            return None


def _within_reach(found: Agreement, stamp: float, last: Estimate) -> bool:
    """Rows of like windows can be matched to the wrong ones; a camera cannot leap there."""
    step = found.location.pose @ last.pose
    made = np.linalg.norm([step[:3, 3], rotation_vector(step)], axis=1)
    speeds = 2 * np.linalg.norm(last.velocity.reshape(2, 3), axis=1) + _SPEEDS
    return stamp <= last.stamp or bool((made <= _LEAP + speeds * (stamp - last.stamp)).all())


def _rough_motion(before: np.ndarray, after: np.ndarray) -> np.ndarray | None:
    """From the earlier camera's coordinates to the later one's, however far it has turned."""
    near = before[:, NEARNESS] * before[:, NEARNESS_PIXELS] > 0.5
    if near.sum() < _LEAST_MATCHES:
        return None
    points = np.insert(before[near, :2], 2, 1, axis=1) / before[near, NEARNESS, None]
    focal = after[:, RAY_PIXELS].max()
    try:
        found, rotation, translation, _ = cv2.solvePnPRansac(
            points,
            focal * after[near, :2],
            np.diag([focal, focal, 1.0]),
            np.zeros(4),
            iterationsCount=300,
            reprojectionError=4 * _SCALE,
            flags=cv2.SOLVEPNP_AP3P,
        )
    except cv2.error:  # degenerate points
        return None
    usable = found and np.isfinite([rotation, translation]).all()
    return make_pose(rotation, translation) if usable else None
