"""The kernels that fit one pose to known landmarks: RANSAC, then a robust refinement.

The normal equations have a row for the residual and six for the pose; see `window.py`.
"""

from __future__ import annotations

import math

import numpy as np
from numba import float64, intp, types

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.matrices import CHUNK, add_scaled, clear, local_matrix, sweep_one
from ffd_ros.odometry.estimation import residuals
from ffd_ros.odometry.estimation.landmarks import ARRAYS, Arrays
from ffd_ros.odometry.estimation.residuals import (
    COLUMNS,
    MODEL,
    POINT,
    RESIDUAL,
    ObservationModel,
    linearise,
)
from ffd_ros.odometry.sensors.observations import OBSERVATIONS

#: Squared standard deviations. Tracks have heavier tails than a Gaussian, so this is five of them.
GATE = 25.0
MEDIANS = 1.386, 0.455  # of chi^2 with two degrees of freedom, and with one
_GROSS_PIXELS = 30.0
_CONFIDENCE, _LEAST_SAMPLES = 0.999, 12
# Their multiples spread evenly over the unit cube, so that a frame always gives the same pose.
_STRIDES = 0.8191725, 0.6710436, 0.5497005
_HALF_SCORE, _KEPT_SCORE = 7.8, 0.8  # the first is chi^2 with three, at 95%

#: The rows of `refine`'s output after the three residuals: their squares, and the inliers of the
#: fit by RANSAC's weights and of that by equal ones.
BEARING_SQUARES, DEPTH_SQUARES, WEIGHTED_INLIERS, EQUAL_INLIERS, OUT_ROWS = range(3, 8)
# The rounds of `refine`: two by RANSAC's weights, two by equal ones, and a last look.
_FIRST_EQUAL, _LAST_LOOK = 2, 4

#: The landmarks, their observations and weights, and the model.
Scene = tuple[Arrays, np.ndarray, np.ndarray, ObservationModel]
_SCENE = types.Tuple((ARRAYS, OBSERVATIONS, float64[::1], MODEL))


@inline
def _add_row(system: np.ndarray, row: np.ndarray, weight: float) -> None:
    for a in range(7):
        add_scaled(system[a], row[RESIDUAL:], 0, weight * row[RESIDUAL + a])


@step
def _draw(chances: np.ndarray, share: float) -> int:
    """The first place where the running sum is over this share of its end, by bisection."""
    at, count = 0, len(chances)
    while count > 1:
        at += count // 2 * (chances[at + count // 2 - 1] <= share * chances[-1])
        count -= count // 2
    return at


@kernel(_SCENE, float64[::1], float64[:, :, ::1])
def ransac(scene: Scene, chances: np.ndarray, poses: np.ndarray) -> int:
    """Fit each pose but the first to three landmarks, and return the index of the best.

    `chances` is the running sum of the landmarks' chances of being drawn.

    A landmark adds weight / (1 + r^2 / 7.8) to a pose's score. The weights sum to 1, so the best
    score is about the chance of drawing an inlier, which says when enough has been drawn. It is
    counted down from 1, so that a pose is given up as soon as it cannot win.
    """
    (table, _, rows), observations, weights, model = scene
    jacobian, best, best_score = local_matrix(3, COLUMNS), 0, 0.0
    for index in range(len(poses)):
        if index > _LEAST_SAMPLES and (1 - best_score**3) ** index < 1 - _CONFIDENCE:
            break
        pose, score = poses[index], 1.0
        sample = (
            _draw(chances, index * _STRIDES[0] % 1),
            _draw(chances, index * _STRIDES[1] % 1),
            _draw(chances, index * _STRIDES[2] % 1),
        )
        for _step in range(3 if index else 0):
            system = local_matrix(7, CHUNK)
            for at in sample:
                linearise(table[rows[at]], pose, observations[at], model, jacobian)
                for row in range(3):
                    _add_row(system, jacobian[row], 1.0)
            for unknown in range(1, 7):
                sweep_one(system, unknown)
            residuals.retract(pose, system[0, 1:])
        for at in range(len(rows)):
            if weights[at]:
                a, b, c = residuals.residuals(table[rows[at]], pose, observations[at], model)
                square = a * a + b * b + c * c
                score -= weights[at] * square / (_HALF_SCORE + square)
                if score <= best_score:
                    break
        if score > best_score:  # not so for the NaN of a degenerate sample
            best, best_score = index, score
    return best


@inline
def _whiten(jacobian: np.ndarray, c: np.ndarray, variance: float) -> None:
    """Allow for the landmark's covariance C: divide by the Cholesky root of I + J C J^T.

    The first two rows then still say nothing of the depth, and can be weighted apart from it.
    """
    for index in range(3):
        row = jacobian[index]
        x, y, z = variance * row[POINT], variance * row[POINT + 1], variance * row[POINT + 2]
        u = c[0, 0] * x + c[0, 1] * y + c[0, 2] * z
        v = c[1, 0] * x + c[1, 1] * y + c[1, 2] * z
        w = c[2, 0] * x + c[2, 1] * y + c[2, 2] * z
        own = 1 + u * row[POINT] + v * row[POINT + 1] + w * row[POINT + 2]
        for earlier in range(index):
            above = jacobian[earlier]
            shared = u * above[POINT] + v * above[POINT + 1] + w * above[POINT + 2]
            own -= shared * shared
            for column in range(RESIDUAL, POINT + 3):
                row[column] -= shared * above[column]
        over = 1 / math.sqrt(max(own, 1.0))
        for column in range(RESIDUAL, POINT + 3):
            row[column] *= over
        row[0] = 1.0


@step
def _evaluate(jacobians: np.ndarray, solved: np.ndarray, widen: bool, out: np.ndarray) -> None:
    """Write the residuals after the step, and below them the bearing's and the depth's squares.

    A row's first column is a factor on its square. To `widen` is to set that by the pose's own
    covariance, so that a near point does not fail for the last bit of the translation.
    """
    for at in range(len(jacobians)):
        for index in range(3):
            row, variance = jacobians[at, index], 1.0
            residual = row[RESIDUAL]
            for a in range(1, 7):
                residual -= row[RESIDUAL + a] * solved[0, a]
            if widen:
                product = local_matrix(1, CHUNK)[0]
                for a in range(1, 7):
                    add_scaled(product, solved[a], 0, row[RESIDUAL + a])
                for a in range(1, 7):
                    variance -= product[a] * row[RESIDUAL + a]
                row[0] = 1 / variance
            out[index, at] = residual * row[0] if index == 2 else residual
        out[BEARING_SQUARES, at] = (
            out[0, at] ** 2 * jacobians[at, 0, 0] + out[1, at] ** 2 * jacobians[at, 1, 0]
        )
        out[DEPTH_SQUARES, at] = out[2, at] * residual


@step
def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """Of the values above 0, by bisecting its logarithm between 1 / 4096 and 4096."""
    median, factor = 1.0, 64.0
    for _ in range(7):
        balance = 0.0
        for at in range(len(values)):
            balance += weights[at] * ((values[at] > median) - (0 < values[at] <= median))
        median, factor = median * (factor if balance > 0 else 1 / factor), math.sqrt(factor)
    return median


@kernel(
    _SCENE, float64[::1], float64[:, ::1], float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1]
)
def refine(
    scene: Scene,
    prior: np.ndarray,
    pose: np.ndarray,
    jacobians: np.ndarray,
    systems: np.ndarray,
    out: np.ndarray,
) -> tuple[int, float]:
    """Move the pose by least squares with Geman-McClure's weights, which leave outliers no pull.

    Two rounds go by RANSAC's weights, and two by equal ones, which is more precise. But near points
    of something that starts to move can then drag the pose along, so that must keep the score.

    `prior` damps each axis by the prediction's information. `out` is as for `_evaluate`, and two
    more rows mark the inliers of each of the two `systems`. Returns which of those was taken, and
    the variance of this frame's bearings over the model's, if that is over 1.
    """
    (table, _, rows), observations, weights, model = scene
    heaviest = least_score = 0.0
    for at in range(len(rows)):
        linearise(table[rows[at]], pose, observations[at], model, jacobians[at])
        miss = math.hypot(jacobians[at, 0, RESIDUAL], jacobians[at, 1, RESIDUAL])
        _whiten(jacobians[at], table[rows[at]].covariance, model.bearing_noise**2)
        # In the lens's plane, a landmark's covariance makes any error look small.
        if table[rows[at]].measured and miss * model.bearing_noise > _GROSS_PIXELS:
            jacobians[at, 0, RESIDUAL] = 1e9
        heaviest = max(heaviest, weights[at])
    taken, bearing, depth = 0, 1.0, 1.0
    for done in range(_LAST_LOOK + 1):
        _evaluate(jacobians, systems[taken], done == _FIRST_EQUAL, out)
        if done in (0, _FIRST_EQUAL):
            bearing = max(_weighted_median(out[BEARING_SQUARES], weights) / MEDIANS[0], 1.0)
            depth = max(_weighted_median(out[DEPTH_SQUARES], weights) / MEDIANS[1], 1.0)
        system, score = local_matrix(7, CHUNK), 0.0
        for at in range(len(rows)):
            if done in (_FIRST_EQUAL, _LAST_LOOK):
                marks = WEIGHTED_INLIERS if done == _FIRST_EQUAL else EQUAL_INLIERS
                out[marks, at] = (
                    out[BEARING_SQUARES, at] <= GATE * bearing
                    and out[DEPTH_SQUARES, at] <= GATE * depth
                )
            if weights[at]:
                square, both = (
                    out[BEARING_SQUARES, at] / bearing,
                    out[BEARING_SQUARES, at] / bearing + out[DEPTH_SQUARES, at] / depth,
                )
                score += weights[at] * _HALF_SCORE / (_HALF_SCORE + both)
                weight = GATE**2 * (weights[at] / heaviest if done < _FIRST_EQUAL else 1.0)
                for row in range(2 if done < _LAST_LOOK else 0):
                    _add_row(system, jacobians[at, row], weight / (bearing * (GATE + square) ** 2))
                _add_row(system, jacobians[at, 2], weight / (depth * (GATE + both) ** 2))
        least_score = _KEPT_SCORE * score if done == _FIRST_EQUAL else least_score
        if done < _LAST_LOOK:
            for unknown in range(1, 7):
                system[unknown, unknown] += prior[unknown - 1]
                sweep_one(system, unknown)
            taken = intp(done >= _FIRST_EQUAL)
            clear(systems[taken])
            for row in range(7):
                add_scaled(systems[taken, row], system[row], 0, 1.0)
        elif score < least_score:
            taken = 0
            _evaluate(jacobians, systems[taken], done == _FIRST_EQUAL, out)
    residuals.retract(pose, systems[taken, 0, 1:])
    return taken, bearing
