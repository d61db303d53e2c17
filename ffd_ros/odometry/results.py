"""What odometry gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """The (left) camera's state. The world is its optical frame at the start.

    Six-vectors are translation, then rotation: along the world's axes for the pose's covariance,
    along the camera's for the velocity.
    """

    stamp: float
    pose: np.ndarray  # 4x4, camera to world
    covariance: np.ndarray
    velocity: np.ndarray
    velocity_covariance: np.ndarray


class Verdict(NamedTuple):
    """What the estimator made of a frame."""

    estimate: Estimate | None
    summary: str
    left_out: np.ndarray


@dataclass(frozen=True)
class OdometryResult:
    """What one frame gave."""

    tracks: np.ndarray
    landmarks: np.ndarray  # LANDMARK_DTYPE
    estimate: Estimate | None  # None while tracking is lost
    summary: str  # why it is lost, or how many tracks agree
    left_out: np.ndarray  # for each track, whether it was found not to stand still in the world
    faults: tuple[str, ...]  # what is wrong with the rig

    @property
    def status(self) -> str:
        """The summary and the faults in one line."""
        return "; ".join(dict.fromkeys((self.summary, *self.faults)))
