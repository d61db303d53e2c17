"""The pose of one frame among known landmarks: a vote between samples, then a refinement."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import intp, types

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.odometry.landmarks import LANDMARKS_TYPE
from ffd_ros.odometry.reprojection import (
    COLUMNS,
    ERROR,
    MODEL_TYPE,
    POSE,
    Landmark,
    Model,
    eliminate,
    errors,
    fill,
    linearise,
    move,
    substitute,
)

_MATRIX, _VECTOR, _INDICES = types.float64[:, ::1], types.float64[::1], types.int64[::1]
_UPPER = np.triu(np.ones((6, 6)))
_MOST_EXCUSED = 100.0  # times its noise, that a landmark may be off for being uncertain
_SAMPLE_STEPS = 3
# The refinement's scales, in units of the model's: wide first, since a sample's pose is rough.
_NARROWING = (2.0, 1.2, 1.0)


class Location(NamedTuple):
    """Where a frame was taken."""

    pose: np.ndarray  # world to camera
    errors: np.ndarray  # n x 2: of each landmark's position and disparity, in pixels of noise
    information: np.ndarray  # 6x6, on a small motion of the pose, for a pixel of noise


class Candidates(NamedTuple):
    """Landmarks that a frame sees."""

    table: np.ndarray
    rows: np.ndarray
    seen: np.ndarray


def misfits(candidates: Candidates, pose: np.ndarray, model: Model) -> np.ndarray:
    """How many pixels each landmark is from where a world-to-camera pose puts it."""
    out = np.empty(len(candidates.rows))
    _misfits(*candidates, pose, model, out)
    return out


def elect(
    candidates: Candidates, votes: np.ndarray, guess: np.ndarray, model: Model, draws: np.ndarray
) -> np.ndarray:
    """The guess, or the pose of three landmarks, whichever most votes agree with.

    `draws` are m x 3 random numbers under 1, which choose the landmarks in proportion to votes.
    """
    ends = np.cumsum(votes)
    samples = np.searchsorted(ends, draws * ends[-1], "right").clip(max=len(votes) - 1)
    poses = np.repeat(guess[None], len(samples) + 1, axis=0)
    return poses[_best_pose(*candidates, votes, samples, poses, model, *_scratch())]


def refine(
    candidates: Candidates,
    slack: np.ndarray,
    weights: np.ndarray,
    pose: np.ndarray,
    model: Model,
) -> Location:
    """Gauss-Newton with Geman-McClure weights, which leave far outliers no pull at all.

    `slack` widens the model's scale for each landmark.
    """
    pose, out, (terms, system) = pose.copy(), np.empty((len(weights), 2)), _scratch()
    for factor in _NARROWING:
        scaled = Model(*model[:-1], model.scale * factor)
        _refinement_step(*candidates, slack, weights, pose, scaled, out, terms, system)
    upper = system[:, :6] * _UPPER
    return Location(pose, out, upper.T @ upper)


def _scratch() -> tuple[np.ndarray, np.ndarray]:
    return np.empty((3, COLUMNS)), np.empty((6, 7))


@inline
def _add_row(system: np.ndarray, terms: np.ndarray, row: int, weight: float) -> None:
    """Add one linearised error to the pose's normal equations, [H | b]."""
    for a in range(6):
        weighted = weight * terms[row, POSE + a]
        for b in range(6):
            system[a, b] += weighted * terms[row, POSE + b]
        system[a, 6] += weighted * terms[row, ERROR]


@kernel(
    LANDMARKS_TYPE,
    _INDICES,
    _MATRIX,
    _VECTOR,
    types.int64[:, ::1],
    types.float64[:, :, ::1],
    MODEL_TYPE,
    _MATRIX,
    _MATRIX,
)
def _best_pose(
    table: np.ndarray,
    rows: np.ndarray,
    seen: np.ndarray,
    votes: np.ndarray,
    samples: np.ndarray,
    poses: np.ndarray,
    model: Model,
    terms: np.ndarray,
    system: np.ndarray,
) -> int:
    """Fit poses[i] to samples[i]; the last pose stays. Returns the index of the best.

    A landmark gives a pose its vote over 1 + (error / scale)^2.
    """
    best, most = len(samples), 0.0
    for index in range(len(poses)):
        pose = poses[index]
        for _ in range(_SAMPLE_STEPS if index < len(samples) else 0):
            fill(system, 0.0)
            for member in range(3):
                at = samples[index, member]
                linearise(table[rows[at]], pose, seen[at], model, terms)
                for row in range(3):
                    _add_row(system, terms, row, 1.0)
            eliminate(system, intp(6), intp(7))
            substitute(system, intp(6), intp(6))
            move(pose, system, intp(0), intp(6))
        support = 0.0
        for at in range(len(rows)):
            if votes[at]:
                a, b, c = errors(table[rows[at]], pose, seen[at], model)
                support += votes[at] / (1 + (a * a + b * b + c * c) / model.scale**2)
        if support > most:  # not so for the NaN of a degenerate sample
            best, most = index, support
    return best


@inline
def _whiten(landmark: Landmark, terms: np.ndarray) -> None:
    """Allow for the landmark's own uncertainty C: divide by the Cholesky root of I + J C J^T.

    The first two rows then still say nothing of the disparity, and can be weighted apart from it.
    """
    c = landmark.covariance
    for row in range(3):
        x, y, z = terms[row, 0], terms[row, 1], terms[row, 2]
        u = c[0, 0] * x + c[0, 1] * y + c[0, 2] * z
        v = c[1, 0] * x + c[1, 1] * y + c[1, 2] * z
        w = c[2, 0] * x + c[2, 1] * y + c[2, 2] * z
        variance = 1 + u * x + v * y + w * z
        for earlier in range(row):
            shared = u * terms[earlier, 0] + v * terms[earlier, 1] + w * terms[earlier, 2]
            variance -= shared * shared
            for column in range(COLUMNS):
                terms[row, column] -= shared * terms[earlier, column]
        over = 1 / math.sqrt(max(variance, 1.0))
        for column in range(COLUMNS):
            terms[row, column] *= over


@kernel(
    LANDMARKS_TYPE,
    _INDICES,
    _MATRIX,
    _VECTOR,
    _VECTOR,
    _MATRIX,
    MODEL_TYPE,
    _MATRIX,
    _MATRIX,
    _MATRIX,
)
def _refinement_step(
    table: np.ndarray,
    rows: np.ndarray,
    seen: np.ndarray,
    slack: np.ndarray,
    weights: np.ndarray,
    pose: np.ndarray,
    model: Model,
    out: np.ndarray,
    terms: np.ndarray,
    system: np.ndarray,
) -> None:
    """Write the errors to `out`, and the root of the information to `system`, and take a step."""
    fill(system, 0.0)
    for at in range(len(rows)):
        linearise(table[rows[at]], pose, seen[at], model, terms)
        # A pose that puts a landmark in the lens's plane makes any error look small beside C.
        least = (terms[0, ERROR] ** 2 + terms[1, ERROR] ** 2) / _MOST_EXCUSED**2
        _whiten(table[rows[at]], terms)
        position = max(terms[0, ERROR] ** 2 + terms[1, ERROR] ** 2, least)
        disparity = terms[2, ERROR] ** 2
        out[at, 0], out[at, 1] = math.sqrt(position), math.sqrt(disparity)
        if weights[at]:
            for row in range(3):
                square = (position + disparity * (row == 2)) / slack[at] ** 2
                _add_row(system, terms, row, weights[at] / (1 + square / model.scale**2) ** 2)
    for axis in range(6):
        system[axis, axis] += 1e-6
    eliminate(system, intp(6), intp(7))
    substitute(system, intp(6), intp(6))
    move(pose, system, intp(0), intp(6))


@kernel(LANDMARKS_TYPE, _INDICES, _MATRIX, _MATRIX, MODEL_TYPE, _VECTOR)
def _misfits(
    table: np.ndarray,
    rows: np.ndarray,
    seen: np.ndarray,
    pose: np.ndarray,
    model: Model,
    out: np.ndarray,
) -> None:
    for at in range(len(rows)):
        across, down, _ = errors(table[rows[at]], pose, seen[at], model)
        out[at] = math.sqrt(across * across + down * down)
