"""Which tracks agree with a rigid motion."""

from __future__ import annotations

import numpy as np
from numpy import count_nonzero as count

from ffd_ros.tracking.two_views import fit_errors

_LEAST_POINTS = 15
_GROUP_SHARE = 0.1  # of the voters, for a motion of their own
_SECOND_SHARE = 0.2  # of those that move, for a second one
_EPIPOLAR_TRIALS, _HOMOGRAPHY_TRIALS = 50, 5
# A homography that fits this share of the inliers means a still or turning camera, or a flat scene.
_HOMOGRAPHY_SHARE = 0.8
# Near points then still show some parallax, which must not be taken for an error.
_PARALLAX_ALLOWANCE = 3.0
_PARALLAX_WITNESSES = 12  # with more, their epipole is no accident
_BYSTANDERS_SAY = 0.2  # all that are neither voters nor doubted, against the voters


def agreeing(pairs: np.ndarray, threshold: float, trust: np.ndarray) -> np.ndarray:
    """Which pairs, as `two_views` takes them, move as a large group of the voters does.

    `trust` is 1 for a trusted pair, -1 for a doubted one, and else 0. The voters are the trusted,
    or if those are few, all but the doubted. Two frames cannot tell the world from a passer-by or
    from the robot's own deck, so every large group is kept: one that stands still in the image,
    and up to two that move.
    """
    voters = trust > 0
    if count(voters) < _LEAST_POINTS:
        voters = trust >= 0
    if count(voters) < _LEAST_POINTS:
        return np.ones(len(trust), bool)
    bystanders = (trust == 0) > voters
    least = max(_LEAST_POINTS, _GROUP_SHARE * count(voters))
    steps = np.square(pairs[2:] - pairs[:2])
    # Any epipole fits what stands still, which would bend the fit of what moves.
    fits = steps[0] + steps[1] <= (threshold / 2) ** 2
    if count(fits & voters) < _LEAST_POINTS:
        fits[:] = False
    groups = 0
    while groups < 2 and count(waiting := voters > fits) >= least:
        group = _one_motion(pairs, threshold, waiting, bystanders > fits)
        if count(group & waiting) < least:
            break
        fits, groups = fits | group, groups + 1
        least = max(least, _SECOND_SHARE * count(waiting))
    return (
        fits if groups or fits.all() else fits | _one_motion(pairs, threshold, voters, bystanders)
    )


def _one_motion(
    pairs: np.ndarray, threshold: float, voters: np.ndarray, bystanders: np.ndarray
) -> np.ndarray:
    """Which pairs fit the motion that most voters share.

    Without translation any epipole fits, so a fundamental matrix would pass outliers along lines
    of its own choosing. A homography covers that case.
    """
    say = min(_BYSTANDERS_SAY * count(voters) / (count(bystanders) + 1), 0.5)
    weights = np.where(bystanders, say, voters)
    rigid = fit_errors(pairs, weights, threshold, False, _EPIPOLAR_TRIALS) <= 1
    witnesses = rigid & voters
    if count(witnesses) < _LEAST_POINTS:
        witnesses = voters
    errors = fit_errors(pairs, witnesses * 1.0, threshold / 2, True, _HOMOGRAPHY_TRIALS)
    on_plane = errors <= 1
    if count(on_plane & witnesses) < _HOMOGRAPHY_SHARE * count(witnesses):
        return rigid
    near_plane = errors <= (2 * _PARALLAX_ALLOWANCE) ** 2
    return on_plane | (
        rigid if count(witnesses > near_plane) > _PARALLAX_WITNESSES else rigid & near_plane
    )
