"""The last keyframes, which are adjusted together with the landmarks that they see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.poses import make_pose
from ffd_ros.odometry.adjustment import reduced_equations, retire_keyframe, settle_landmarks
from ffd_ros.odometry.landmarks import KEYFRAMES, Landmarks
from ffd_ros.odometry.observations import RAY_PIXELS
from ffd_ros.odometry.reprojection import Model

_STEPS = 2  # each keyframe is adjusted again with every later one
_OFFSET_WALK = 0.003  # pixels a keyframe
# Errors along a track are far from independent, so the offset's prior is set against this noise.
_OFFSET_NOISE = 0.5


@dataclass(frozen=True)
class DisparityOffset:
    """What is believed about the pixels to add to every disparity.

    A pair that is 0.02 degrees out of true shifts them by a quarter of a pixel, which scales a
    car's motion by over 1%. Near and far points then disagree on the motion, which shows it.
    """

    value: float = 0.0
    variance: float = 0.3**2


class Window:
    """A ring of keyframes. The oldest is held fixed."""

    def __init__(self) -> None:
        self.landmarks = Landmarks()
        self._poses = np.tile(np.eye(4), (KEYFRAMES, 1, 1))
        self._count = 0

    @property
    def newest(self) -> np.ndarray:
        """The newest keyframe's world-to-camera pose."""
        return self._poses[(self._count - 1) % KEYFRAMES]

    def newest_sees(self, rows: np.ndarray) -> np.ndarray:
        """For these landmarks, whether the newest keyframe does."""
        return self.landmarks.table["seen"][rows, (self._count - 1) % KEYFRAMES, RAY_PIXELS] > 0

    def add(self, pose: np.ndarray, rows: np.ndarray, seen: np.ndarray, model: Model) -> None:
        """Take a keyframe, with its observations of these landmarks, in place of the oldest."""
        slot, table = self._count % KEYFRAMES, self.landmarks.table
        if self._count >= KEYFRAMES:
            retire_keyframe(table, self._poses, slot, model)
        self._poses[slot], self._count = pose, self._count + 1
        table["seen"][rows, slot] = seen

    def adjust(self, model: Model, prior: DisparityOffset) -> DisparityOffset:
        """Move keyframes and landmarks to fit what was seen; returns the offset that fits too."""
        table, used = self.landmarks.table, min(self._count, KEYFRAMES)
        slots = [n % KEYFRAMES for n in range(self._count - used + 1, self._count)]
        free = np.array([6 * slot + axis for slot in slots for axis in range(6)] + [6 * KEYFRAMES])
        held, learnt = _OFFSET_NOISE**2 / max(prior.variance, 1e-18), 0.0
        for _ in range(_STEPS if slots else 0):
            system = reduced_equations(table, self._poses, model)[free]
            normal, sides = system[:, free] + 1e-6 * np.eye(len(free)), np.zeros((len(free), 2))
            normal[-1, -1] += held
            sides[:, 0] = system[:, -1]
            sides[-1] += held * (prior.value - model.offset), 1
            change, by_offset = np.linalg.solve(normal, sides).T
            if not np.isfinite(change).all():
                break
            for slot, motion in zip(slots, change[:-1].reshape(-1, 6), strict=True):
                self._poses[slot] = make_pose(motion[3:], motion[:3]) @ self._poses[slot]
            model = model._replace(offset=model.offset + change[-1])
            settle_landmarks(table, self._poses, model)
            # Only one keyframe's share of what the window says is news.
            learnt = max(1 / by_offset[-1] - held, 0) / used
        if not prior.variance:
            return prior
        variance = _OFFSET_NOISE**2 / (held + learnt) + _OFFSET_WALK**2
        return DisparityOffset(float(model.offset), min(variance, DisparityOffset().variance))
