"""Telling the world from what moves: whose vote counts, and who agrees with the result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.odometry.landmarks import PROVEN, Landmarks
from ffd_ros.odometry.locating import Candidates, Location, elect, misfits, refine
from ffd_ros.odometry.observations import NEARNESS, NEARNESS_PIXELS
from ffd_ros.odometry.reprojection import Model

LEAST_INLIERS = 12
# Samples, times the model's scale, and the share of the votes that must agree. The second try
# looks harder. The third allows for a jolt that has blurred the picture since the last frame.
_TRIES = (24, 1.0, 0.5), (256, 1.0, 0.3), (64, 3.0, 0.6)
_CLOSE = 3.0  # times the background's nearness
_LEVERAGE = 5.0  # likewise
_GATE = 2.0  # times the model's scale


class TrackingLostError(Exception):
    """The observations do not determine a motion."""


class Agreement(NamedTuple):
    """A pose, and the landmarks' opinions of it."""

    location: Location
    placed: np.ndarray  # those that are seen where they should be
    agree: np.ndarray  # and at the depth at which they should be
    voted: np.ndarray


def quantile(values: np.ndarray, share: float) -> float:
    """The value that this share of them is under; np.quantile takes twenty times as long."""
    at = int(share * (len(values) - 1))
    return float(np.partition(values, at)[at])


def is_close(nearness: np.ndarray, background: float) -> np.ndarray:
    """Which points are far nearer than the background, as all that blocks the view is."""
    return nearness > _CLOSE * background


def find_agreement(
    landmarks: Landmarks,
    rows: np.ndarray,
    seen: np.ndarray,
    guess: np.ndarray,
    model: Model,
    background: float,
    random: np.random.Generator,
) -> Agreement:
    """The pose that the still world agrees on; TrackingLostError if there is none.

    Whatever rides with the camera or walks past it is in front of the world. So a vote counts
    less the nearer its point is than the `background`. Close newcomers have none. It counts more
    for a landmark that has long stood still, and for one that is where the motion so far, the
    `guess`, puts it.
    """
    table, belief = landmarks.table, landmarks.belief(rows)
    nearness = np.where(seen[:, NEARNESS_PIXELS] > 0, seen[:, NEARNESS], table["point"][rows, 2])
    candidates, known = Candidates(table, rows, seen), table["measured"][rows] & (belief > 0)
    proven = table["standing"][rows] >= PROVEN
    voted = known & (proven | ~is_close(nearness, background))
    if known.sum() < LEAST_INLIERS:
        raise TrackingLostError(
            f"only {known.sum()} tracks are of known landmarks; {LEAST_INLIERS} are needed"
        )
    if voted.sum() < LEAST_INLIERS:
        raise TrackingLostError("something close hides the landmarks, and its tracks may move")
    farness = background / np.maximum(nearness, background)
    surprise = misfits(candidates, guess, model)
    surprise /= model.scale + 2 * quantile(surprise[voted], 0.25)
    votes = voted * belief * farness * np.minimum(_CLOSE * farness, 1)
    votes *= 1 + 1 / (1 + surprise**2)
    # Very near points must not dictate the translation, nor proven ones fail for its last bit.
    leverage = np.maximum(1 / (_LEVERAGE * farness), 1)
    weights, slack = np.minimum(4 * belief, 1) / leverage**2, np.where(proven, leverage, 1)

    for count, widening, share in _TRIES:
        tried = model._replace(scale=widening * model.scale)
        pose = elect(candidates, votes, guess, tried, random.random((count, 3)))
        location = refine(candidates, slack, weights, pose, tried)
        placed, at_depth = _GATE * tried.scale >= location.errors.T
        agree = placed & at_depth
        if votes @ agree >= share * votes.sum() and (voted & agree).sum() >= LEAST_INLIERS:
            return Agreement(location, placed, agree, voted)
    raise TrackingLostError(f"no one motion fits enough of the {voted.sum()} tracks with depth")
