"""The marginalisation prior: what has left the window, as a quadratic cost on what remains."""

from __future__ import annotations

from typing import Any

import numpy as np

from ffd_ros.cameras.poses import cross_matrix
from ffd_ros.kernels.jit import kernel
from ffd_ros.kernels.matrices import INDICES, MATRICES, MATRIX, VECTOR, sweep, sweep_one
from ffd_ros.odometry.estimation.residuals import POSE, RESIDUAL, retract
from ffd_ros.odometry.motion.model import Factor

_ROUNDING = 1e-12  # of the largest information, below which there is only rounding left


@kernel(MATRIX, INDICES)
def marginalise(prior: np.ndarray, unknowns: np.ndarray) -> None:
    """Take unknowns out by the Schur complement (Leutenegger et al. 2015), and clear their rows.

    A direction of which the prior says nothing is just dropped, so no information is invented.
    """
    largest: Any = 0.0
    for unknown in unknowns:
        if prior[unknown, unknown] > largest:
            largest = prior[unknown, unknown]
    for unknown in unknowns:
        if prior[unknown, unknown] > max(_ROUNDING * largest, 1e-9):
            sweep_one(prior, unknown)
        for other in range(len(prior)):
            prior[unknown, other] = prior[other, unknown] = 0.0


def add_factor(
    prior: np.ndarray, factor: Factor, poses: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """Return the prior with a motion model's factor, given the rows of its poses and its state.

    The state's renewed values get rows of their own, and take over those of the old ones once these
    are marginalised.
    """
    size, count = len(prior), len(factor.renewed)
    old, new = state[:count], size + np.arange(count)
    columns = factor.by_state, factor.by_poses, factor.by_renewed, -factor.errors[:, None]
    rows = np.linalg.solve(np.linalg.cholesky(factor.covariance), np.hstack(columns))
    at = np.concatenate([state, poses, new, [RESIDUAL]])
    wider = np.zeros((size + count, size + count))
    wider[:size, :size] = prior
    wider[np.ix_(at, at)] += rows.T @ rows
    sweep(wider, old)
    wider[old] = wider[new]
    wider[:, old] = wider[:, new]
    return wider[:size, :size].copy()


def turn_vectors(
    prior: np.ndarray, vectors: np.ndarray, turn: np.ndarray, step: np.ndarray
) -> None:
    """Let vectors along the world's axes turn with a pose, as `move_state` lets a position.

    `vectors` and `turn` are the rows of those and of the pose's rotation, and the vectors have just
    taken this `step`.
    """
    shear = cross_matrix(step.reshape(-1, 3)).reshape(-1, 3)
    prior[:, turn] += prior[:, vectors] @ shear
    prior[turn] += shear.T @ prior[vectors]


def keep_scale_free(
    prior: np.ndarray, rows: np.ndarray, positions: np.ndarray, steps: np.ndarray
) -> None:
    """Let one camera's window grow and shrink at no cost to its bearings, after a step as before.

    Otherwise the prior would favour the scale at which the tracks' noise best matches the motion
    models. `rows` are those of the keyframes' `positions`, whose poses have just taken `steps`.
    """
    spread = positions - positions.mean(axis=0)
    scale_of = spread.ravel() / (np.vdot(spread, spread) + 1e-9)  # a step's share of growth
    by_turn = spread @ cross_matrix(steps[:, 3:].mean(axis=0)).T
    moved = (steps[:, :3] - steps[:, :3].mean(axis=0) - by_turn).ravel()
    change_of_shape = moved - (scale_of @ moved) * spread.ravel()
    prior[:, rows] -= np.outer(prior[:, rows] @ change_of_shape, scale_of)
    prior[rows] -= np.outer(scale_of, change_of_shape @ prior[rows])


@kernel(MATRIX, MATRICES, VECTOR)
def move_state(prior: np.ndarray, poses: np.ndarray, change: np.ndarray) -> None:
    """Apply a step to the poses, and write the prior about the new state.

    A step e from there is the step change + M e from the old state. M is the identity, but for
    [t]x from a pose's rotation to its translation, where t is how far that pose has just moved.
    Turning the whole window about any point then costs nothing, before as after. That is what
    first-estimate Jacobians are for, done by an invariant error (Barrau and Bonnabel 2017).
    """
    size = len(prior)
    for transposed in range(2):
        for index in range(size):
            line = prior[:, index] if transposed else prior[index, :]
            for at in range(size):
                line[RESIDUAL] -= line[at] * change[at] * (at != RESIDUAL)
            for at in range(POSE, POSE + 6 * len(poses), 6):
                x, y, z = change[at], change[at + 1], change[at + 2]
                line[at + 3] += line[at + 1] * z - line[at + 2] * y
                line[at + 4] += line[at + 2] * x - line[at] * z
                line[at + 5] += line[at] * y - line[at + 1] * x
    for slot in range(len(poses)):
        retract(poses[slot], change[POSE + 6 * slot :])
