"""Telling the world from what moves: whose vote counts, and who agrees with the result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.odometry.landmarks import PROVEN, Landmarks
from ffd_ros.odometry.locating import Candidates, Location, elect, misfits, refine
from ffd_ros.odometry.observations import NEARNESS, NEARNESS_PIXELS
from ffd_ros.odometry.reprojection import Model

LEAST_INLIERS = 12
_LEAST_SHARE = 0.3
_SAMPLES = (32, 256)  # the second try is made if the first convinces under half of the votes
_CLOSE = 3.0  # times the background's nearness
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
    voted = known & ((table["standing"][rows] >= PROVEN) | ~is_close(nearness, background))
    if known.sum() < LEAST_INLIERS:
        raise TrackingLostError(
            f"only {known.sum()} tracks are of known landmarks; {LEAST_INLIERS} are needed"
        )
    if voted.sum() < LEAST_INLIERS:
        raise TrackingLostError("something close hides the landmarks, and its tracks may move")
    farness = background / np.maximum(nearness, background)
    surprise = misfits(candidates, guess, model)[:, 0]
    surprise /= model.scale + 2 * quantile(surprise[voted], 0.25)
    votes = voted * belief * farness * (1 + 1 / (1 + surprise**2))
    # A few very near points must not be able to dictate the translation.
    weights = np.minimum(4 * belief, 1) * np.minimum(4 * farness, 1) ** 2

    for count in _SAMPLES:
        pose = elect(candidates, votes, guess, model, random.random((count, 3)))
        location = refine(candidates, weights, pose, model)
        placed, at_depth = (location.errors <= _GATE * model.scale).T
        agree = placed & at_depth
        share = votes[agree].sum() / votes.sum()
        if share >= 0.5:
            break
    if (voted & agree).sum() < LEAST_INLIERS or share < _LEAST_SHARE:
        raise TrackingLostError(f"no one motion fits enough of the {voted.sum()} tracks with depth")
    return Agreement(location, placed, agree, voted)
