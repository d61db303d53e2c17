"""The last keyframes, which are adjusted together with the landmarks that they see."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import make_pose
from ffd_ros.odometry.adjustment import (
    CORRECTIONS,
    reduced_equations,
    retire_keyframe,
    settle_landmarks,
)
from ffd_ros.odometry.corrections import Corrections
from ffd_ros.odometry.landmarks import KEYFRAMES, Landmarks
from ffd_ros.odometry.observations import RAY_PIXELS, SHEAR_X, Y
from ffd_ros.odometry.reprojection import Model

_DAMPING, _NO_SAY = 1e-6, 2e-3
_UNSTEADY = 0.3  # the variance of the common flow between keyframes, over all flow squared
# Errors along a track are far from independent, so the corrections are weighed by this noise.
_NOISE = 0.25


class Window:
    """A ring of keyframes. The oldest is held fixed."""

    def __init__(self) -> None:
        self.landmarks = Landmarks()
        self._poses = np.tile(np.eye(4), (KEYFRAMES, 1, 1))
        self._flows = np.zeros((KEYFRAMES, 3))  # the common flow, and the mean square of all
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
        shears, down = seen[:, SHEAR_X:], seen[:, Y]
        self._flows[slot] = np.append(down @ shears, (shears * shears).sum()) / (down @ down + 1e-9)

    def calibrate(self, model: Model, prior: Corrections) -> Corrections:
        """The corrections that fit the window.

        Keyframes that have left it have no say: they were placed under the old corrections.
        """
        # In steady motion, a rolling shutter cannot be told from a poor calibration of the lens.
        flows = self._flows[: min(self._count, KEYFRAMES)]
        due = self._count <= KEYFRAMES or self._count % (KEYFRAMES // 2) == 0
        unsteady = flows[:, :2].var(axis=0).sum() > _UNSTEADY * flows[:, 2].mean()
        if not (prior.stereo or (unsteady and due)):
            return prior
        _, free = self._free()
        system = reduced_equations(self.landmarks.table, self._poses, model, _NO_SAY)
        rows = system[free]
        steps = np.linalg.solve(rows[:, free] + _DAMPING * np.eye(len(free)), rows[:, CORRECTIONS:])
        rest = (system[CORRECTIONS:, CORRECTIONS:] - rows[:, CORRECTIONS:-1].T @ steps) / _NOISE**2
        if not unsteady:
            rest[1] = rest[:, 1] = 0
        if not np.isfinite(rest).all():
            return prior
        return prior.updated(rest[:, :2], rest[:, 2], 1 / len(flows))

    def adjust(self, model: Model) -> None:
        """Move keyframes and landmarks to fit what was seen.

        One step is enough, since each keyframe is adjusted again with every later one.
        """
        (slots, free), table = self._free(), self.landmarks.table
        rows = reduced_equations(table, self._poses, model, 1.0)[free]
        motions = np.linalg.solve(rows[:, free] + _DAMPING * np.eye(len(free)), rows[:, -1])
        if np.isfinite(motions).all():
            for slot, motion in zip(slots, motions.reshape(-1, 6), strict=True):
                self._poses[slot] = make_pose(motion[3:], motion[:3]) @ self._poses[slot]
            settle_landmarks(table, self._poses, model)

    def _free(self) -> tuple[list[int], list[int]]:
        """The slots of all keyframes but the oldest, and the indices of their unknowns."""
        slots = [n % KEYFRAMES for n in range(max(self._count - KEYFRAMES, 0) + 1, self._count)]
        return slots, [6 * slot + axis for slot in slots for axis in range(6)]
