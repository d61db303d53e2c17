"""Bundle adjustment of the window: Gauss-Newton with Cauchy weights.

The unknowns are six for each keyframe, the two corrections, and three for each landmark. The
landmarks are taken out of the normal equations one by one (the Schur complement), the rest is
solved, and each landmark then takes its own step among the moved keyframes.
"""

from __future__ import annotations

import math

import numpy as np
from numba import intp, types, uintp

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.odometry.landmarks import FREE, KEYFRAMES, LANDMARKS_TYPE
from ffd_ros.odometry.observations import RAY_PIXELS
from ffd_ros.odometry.reprojection import (
    COLUMNS,
    ERROR,
    MODEL_TYPE,
    OFFSET,
    POSE,
    Landmark,
    Model,
    eliminate,
    fill,
    linearise,
    substitute,
)

#: The reduced equations' unknowns: the keyframes', then the corrections. The right side follows.
CORRECTIONS, UNKNOWNS = 6 * KEYFRAMES, 6 * KEYFRAMES + 2

# The weight that an observation keeps when its keyframe leaves: that pose is no longer free to err.
_RETIRED = 0.05
_PADDED = -(-(UNKNOWNS + 1) // 8) * 8
_MATRIX, _POSES = types.float64[:, ::1], types.float64[:, :, ::1]


def reduced_equations(
    table: np.ndarray, poses: np.ndarray, model: Model, past: float
) -> np.ndarray:
    """[H | b] for keyframes and corrections, with the landmarks' priors weighted by `past`."""
    system = np.zeros((UNKNOWNS, _PADDED))
    _reduce(table, poses, model, past, system, np.empty((3, COLUMNS)), np.empty((3, 3 + _PADDED)))
    return system[:, : UNKNOWNS + 1]


def settle_landmarks(table: np.ndarray, poses: np.ndarray, model: Model) -> None:
    """Take a step in every landmark that a keyframe sees, and renew its covariance."""
    _settle(table, poses, model, np.empty((3, COLUMNS)), np.empty((3, 7)))


def retire_keyframe(table: np.ndarray, poses: np.ndarray, slot: int, model: Model) -> None:
    """Turn a keyframe's observations into the landmarks' priors, with its pose taken as final."""
    _retire(table, poses[slot], slot, model, np.empty((3, COLUMNS)))


@inline
def _weighted(
    landmark: Landmark, pose: np.ndarray, slot: int, model: Model, terms: np.ndarray
) -> None:
    """`linearise` times the roots of the weights. A wrong depth does not discredit the position."""
    linearise(landmark, pose, landmark.seen[slot], model, terms)
    position = (terms[0, ERROR] ** 2 + terms[1, ERROR] ** 2) / model.scale**2
    ray = 1 / math.sqrt(1 + position)
    depth = 1 / math.sqrt(1 + position + (terms[2, ERROR] / model.scale) ** 2)
    for column in range(COLUMNS):
        terms[0, column] *= ray
        terms[1, column] *= ray
        terms[2, column] *= depth


@inline
def _product(terms: np.ndarray, a: int, b: int) -> float:
    """The dot product of two columns of three rows."""
    i, j = uintp(a), uintp(b)
    return terms[0, i] * terms[0, j] + terms[1, i] * terms[1, j] + terms[2, i] * terms[2, j]


@inline
def _start_from_prior(landmark: Landmark, weight: float, own: np.ndarray, right_side: int) -> None:
    """Set a landmark's own three equations to what its prior says."""
    fill(own, 0.0)
    for a in range(3):
        own[a, right_side] = weight * landmark.prior[a, 3]
        for b in range(3):
            own[a, b] = weight * landmark.prior[a, b]
            own[a, right_side] -= own[a, b] * landmark.point[b]


@inline
def _add_own(terms: np.ndarray, own: np.ndarray, right_side: int) -> None:
    for a in range(3):
        for b in range(3):
            own[a, b] += _product(terms, a, b)
        own[a, right_side] += _product(terms, a, intp(ERROR))


@inline
def _sightings(landmark: Landmark) -> int:
    count = 0
    for slot in range(KEYFRAMES if landmark.id != FREE else 0):
        count += landmark.seen[slot, RAY_PIXELS] > 0
    return count


@inline
def _subtract_products(own: np.ndarray, system: np.ndarray) -> None:
    """system -= Z^T Z, where Z is `own` after its first three columns.

    Whole rows of a known length become a few vector operations, which is faster than a triangle.
    """
    first, second, third = own[0, 3:], own[1, 3:], own[2, 3:]
    for a in range(UNKNOWNS):
        x, y, z, out = first[a], second[a], third[a], system[a]
        if x or y or z:
            for column in range(_PADDED):
                out[column] -= x * first[column] + y * second[column] + z * third[column]


@kernel(LANDMARKS_TYPE, _POSES, MODEL_TYPE, types.float64, _MATRIX, _MATRIX, _MATRIX)
def _reduce(
    table: np.ndarray,
    poses: np.ndarray,
    model: Model,
    past: float,
    system: np.ndarray,
    terms: np.ndarray,
    own: np.ndarray,
) -> None:
    """Add the reduced equations to `system`.

    `own` is a landmark's three rows of the full equations: its three columns, then the system's.
    """
    width = intp(UNKNOWNS + 4)
    for index in range(len(table)):
        landmark = table[index]
        if _sightings(landmark) + (landmark.prior[0, 0] > 0) < 2:
            continue
        _start_from_prior(landmark, past, own, width - 1)
        for slot in range(KEYFRAMES):
            if not landmark.seen[slot, RAY_PIXELS]:
                continue
            _weighted(landmark, poses[slot], slot, model, terms)
            _add_own(terms, own, width - 1)
            for a in range(8):  # the keyframe's six unknowns, and the corrections
                row = uintp(6 * slot + a if a < 6 else CORRECTIONS + a - 6)
                for b in range(6):
                    system[row, uintp(6 * slot + b)] += _product(terms, POSE + a, POSE + b)
                for b in range(3):  # the corrections, and the error
                    system[row, CORRECTIONS + b] += _product(terms, POSE + a, OFFSET + b)
                for b in range(3):
                    own[b, uintp(3) + row] += _product(terms, POSE + a, b)
        eliminate(own, intp(3), width)
        _subtract_products(own, system)


@kernel(LANDMARKS_TYPE, _POSES, MODEL_TYPE, _MATRIX, _MATRIX)
def _settle(
    table: np.ndarray, poses: np.ndarray, model: Model, terms: np.ndarray, own: np.ndarray
) -> None:
    """For each landmark, solve [H | b | I] for its step and its covariance."""
    for index in range(len(table)):
        landmark = table[index]
        if not _sightings(landmark):
            continue
        _start_from_prior(landmark, 1.0, own, intp(3))
        for slot in range(KEYFRAMES):
            if landmark.seen[slot, RAY_PIXELS]:
                _weighted(landmark, poses[slot], slot, model, terms)
                _add_own(terms, own, intp(3))
        own[0, 4] = own[1, 5] = own[2, 6] = 1.0
        eliminate(own, intp(3), intp(7))
        for a in range(3):
            for b in range(3):
                landmark.covariance[a, b] = _product(own, 4 + a, 4 + b)
        substitute(own, intp(3), intp(3))
        for a in range(3):
            landmark.point[a] += own[a, 3]


@kernel(LANDMARKS_TYPE, _MATRIX, types.int64, MODEL_TYPE, _MATRIX)
def _retire(
    table: np.ndarray, pose: np.ndarray, slot: int, model: Model, terms: np.ndarray
) -> None:
    for index in range(len(table)):
        landmark = table[index]
        if landmark.id == FREE or not landmark.seen[slot, RAY_PIXELS]:
            continue
        _weighted(landmark, pose, slot, model, terms)
        landmark.seen[slot, RAY_PIXELS] = 0.0
        for a in range(3):
            landmark.prior[a, 3] += _RETIRED * _product(terms, a, intp(ERROR))
            for b in range(3):
                known = _RETIRED * _product(terms, a, b)
                landmark.prior[a, b] += known
                landmark.prior[a, 3] += known * landmark.point[b]
        if landmark.id < 0 and not _sightings(landmark):
            landmark.id = FREE
