"""Finding the last keyframes again by their descriptors, when the tracks have been lost."""

from __future__ import annotations

import functools
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.poses import make_pose
from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.features.descriptors import describe
from ffd_ros.features.matching import match
from ffd_ros.odometry.consensus import Agreement, TrackingLostError, find_agreement
from ffd_ros.odometry.landmarks import Landmarks
from ffd_ros.odometry.observations import NEARNESS, NEARNESS_PIXELS, RAY_PIXELS, Sight
from ffd_ros.odometry.reprojection import Model

_MEMORIES = 4
_SECONDS_APART = 0.25  # the very last keyframes may be blurred, or half hidden, themselves
_LEAST_MATCHES = 20
_SCALE = 1.2  # pixels; a keypoint found twice is less exact than a track


class _Features(NamedTuple):
    described: np.ndarray
    seen: np.ndarray


class Memory:
    """A keyframe's pictures. They are described only if they are ever needed."""

    def __init__(
        self, stamp: float, pose: np.ndarray, sight: Sight, rays: np.ndarray, moving: np.ndarray
    ) -> None:
        """`pose` is camera to world; `moving` says which of the tracks' `rays` were left out."""
        self.stamp, self.pose, self._rays, self._moving = stamp, pose, rays, moving
        partner = None if sight.partner is None else sight.partner.copy()
        self._sight = sight._replace(grey=sight.grey.copy(), partner=partner)

    @functools.cached_property
    def features(self) -> _Features:
        """Its keypoints that have a depth, and whose nearest track was part of the world."""
        described, seen = _features(self._sight)
        still = seen[:, NEARNESS_PIXELS] > 0
        if len(seen) and self._moving.any():
            apart = np.abs(seen[:, None, :2] - self._rays).sum(axis=2)
            still &= ~self._moving[apart.argmin(axis=1)]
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

    def remember(self, memory: Memory) -> None:
        """Keep the newest keyframe, and earlier ones that are some time apart."""
        kept = self._memories
        if len(kept) > 1 and abs(kept[-1].stamp - kept[-2].stamp) < _SECONDS_APART:
            kept.pop()
        kept.append(memory)

    def locate(self, sight: Sight, model: Model, background: float) -> Agreement | None:
        """The frame among the landmarks of the keyframe that it matches best, if any does."""
        now, model = _features(sight), model._replace(scale=_SCALE)
        best, most = None, _LEAST_MATCHES - 1
        for memory in reversed(self._memories):
            found = self._against(memory, now, model, background)
            if found and found.agree.sum() > most:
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
