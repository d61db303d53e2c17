"""An operator's guess at the camera's pose, which serves until a view is recognised."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import difference
from ffd_ros.mapping.graph import PoseGraph
from ffd_ros.mapping.recognition import Belief, Sighting

_PLAUSIBLE = 16.3  # chi^2 with three degrees of freedom, at 99.9%
_SEEN_FROM = 3.0  # metres from a keyframe, from which its view may be recognised
_PLANAR = [0, 1, 5]  # x, y and the heading, which are what an operator knows
_LEAST_COVARIANCE = 0.1**2 * np.eye(3)


def fits_guess(guess: Belief, sighting: Sighting) -> bool:
    """Whether a sighting is where the guess allows."""
    off = difference(sighting.pose, guess.pose)[_PLANAR]
    spread = (guess.covariance + sighting.covariance)[np.ix_(_PLANAR, _PLANAR)]
    return bool(off @ np.linalg.solve(spread + _LEAST_COVARIANCE, off) < _PLAUSIBLE)


def near_guess(guess: Belief, graph: PoseGraph) -> np.ndarray:
    """Which keyframes a camera at the guess may recognise."""
    distances = np.linalg.norm(graph.poses[:, :2, 3] - guess.pose[:2, 3], axis=1)
    reach = _SEEN_FROM + 2 * np.trace(guess.covariance[:2, :2]) ** 0.5
    return (distances < reach) & (graph.parts == graph.parts[guess.keyframe])
