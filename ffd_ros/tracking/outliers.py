"""Which tracks agree with a rigid motion."""

from __future__ import annotations

import numpy as np
from numba import types

from ffd_ros.kernels.jit import kernel, step
from ffd_ros.tracking.two_views import PAIRS, SCRATCH, fit, make_scratch

_LEAST_POINTS = 15
_GROUP_SHARE = 0.1  # of the voters, for a motion of their own
_SECOND_SHARE = 0.2  # of those that move, for a second one
_EPIPOLAR_TRIALS, _HOMOGRAPHY_TRIALS = 50, 5
# A homography that fits this share of the inliers means a still or turning camera, or a flat scene.
_HOMOGRAPHY_SHARE = 0.8
# Near points then still show some parallax, which must not be taken for an error.
_PARALLAX_ALLOWANCE = 3.0
_FAR = (2 * _PARALLAX_ALLOWANCE) ** 2  # as an error by the homography, of half the threshold
_PARALLAX_WITNESSES = 12  # with more, their epipole is no accident
_BYSTANDERS_SAY = 0.2  # all that are neither voters nor doubted, against the voters, at most


def misfits(pairs: np.ndarray, threshold: float, trust: np.ndarray) -> np.ndarray:
    """Each pair's error over the threshold, squared, by the large group of voters it fits best.

    Pairs are as `two_views` takes them. `trust` is int8: 1 for a trusted pair, -1 for a doubted
    one, and else 0. The voters are the trusted, or if those are few, all but the doubted; if these
    are few too, all pairs fit. Two frames cannot tell the world from a passer-by or from the
    robot's own deck, so every large group counts: one still in the image, and two that move.
    """
    table = np.zeros((4, len(trust)))
    _judge(pairs, trust, threshold, *make_scratch(len(trust)), table)
    return table[0]


@kernel(PAIRS, types.int8[::1], types.float64, *SCRATCH, PAIRS)
def _judge(
    pairs: np.ndarray,
    trust: np.ndarray,
    threshold: float,
    chosen: np.ndarray,
    work: np.ndarray,
    votes: np.ndarray,
    table: np.ndarray,
) -> None:
    """Write `misfits` to the table's first row, which is zero at first."""
    least_errors, weights, errors, total = table[0], table[1], table[2], len(trust)
    trusted = undoubted = still = groups = 0
    for index in range(total):
        trusted, undoubted = trusted + (trust[index] > 0), undoubted + (trust[index] >= 0)
    rank, voters = (1, trusted) if trusted >= _LEAST_POINTS else (0, undoubted)
    if voters < _LEAST_POINTS:
        return
    # What stands still is set aside: it fits any epipole, and would bend the fit of what moves.
    for index in range(total):
        dx, dy = pairs[2, index] - pairs[0, index], pairs[3, index] - pairs[1, index]
        least_errors[index] = 4 * (dx * dx + dy * dy) / (threshold * threshold)
        still += (least_errors[index] <= 1) & (trust[index] >= rank)
    # The weight of one that is neither a voter nor doubted; 1/2 at most.
    say = _BYSTANDERS_SAY * voters / (undoubted - voters + _BYSTANDERS_SAY * 2 * voters)
    least, everyone = _GROUP_SHARE * voters, False
    while groups < 2:
        waiting = unexplained = 0
        for index in range(total):
            if not groups and still < _LEAST_POINTS:
                least_errors[index] = np.inf
            counts = (everyone or least_errors[index] > 1) and trust[index] >= 0
            weights[index] = counts * (1.0 if trust[index] >= rank else say)
            waiting += weights[index] == 1
            unexplained += least_errors[index] > 1
        members = 0
        if waiting >= least and waiting >= _LEAST_POINTS and unexplained:
            for flat in range(2):  # one call of `fit`, since each costs a second to compile
                trials = _HOMOGRAPHY_TRIALS if flat else _EPIPOLAR_TRIALS
                limit, out = threshold / (1 + flat), table[2 + flat]
                fit(pairs, weights, flat == 1, limit, trials, (chosen, work, votes), out)
                if flat:
                    members = _allow_for_plane(weights, errors, out)
                else:
                    _keep_rigid(weights, errors)
        if (everyone and members) or (members >= least and members >= _LEAST_POINTS):
            for index in range(total):
                if errors[index] < least_errors[index]:
                    least_errors[index] = errors[index]
            groups += 1 + everyone
            least = _SECOND_SHARE * waiting if _SECOND_SHARE * waiting > least else least
        elif groups or everyone:
            return
        else:  # no large group moves, so the few that do are judged along with all the others
            everyone = True


@step
def _keep_rigid(weights: np.ndarray, errors: np.ndarray) -> None:
    """Leave a weight only to the voters that fit the epipolar geometry, or to all if few do."""
    rigid = 0
    for index in range(len(weights)):
        rigid += (weights[index] == 1) & (errors[index] <= 1)
    for index in range(len(weights)):
        weights[index] = (weights[index] == 1) & ((errors[index] <= 1) | (rigid < _LEAST_POINTS))


@step
def _allow_for_plane(weights: np.ndarray, errors: np.ndarray, off_plane: np.ndarray) -> int:
    """If a homography fits most voters, amend the epipolar errors by it. Counts those that fit.

    Without translation any epipole fits, so a fundamental matrix would pass outliers along lines
    of its own choosing.
    """
    total = len(weights)
    witnesses = on_plane = far = members = 0
    for index in range(total):
        if weights[index]:
            witnesses, on_plane = witnesses + 1, on_plane + (off_plane[index] <= 1)
            far += off_plane[index] > _FAR
    flat = on_plane >= _HOMOGRAPHY_SHARE * witnesses
    for index in range(total):
        rescued = off_plane[index] <= 1 and not errors[index] <= 1
        if flat and (rescued or (off_plane[index] > _FAR and far <= _PARALLAX_WITNESSES)):
            errors[index] = off_plane[index]
        members += (weights[index] == 1) & (errors[index] <= 1)
    return members
