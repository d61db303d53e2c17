"""The kernels of the window's bundle adjustment, with Cauchy's loss (Triggs et al. 2000).

Landmarks are eliminated from the normal equations one by one, and afterwards take their own steps
among the moved keyframes. One on probation takes its steps, but adds nothing to the equations.

A track drifts over the surface like a random walk, so its bearings' errors are correlated. The
landmark is the point that the track is on in the newest keyframe, and the drift is counted back
from there. A Kalman filter along the track turns its residuals into independent innovations, and
the loss is that of those. Each depth is measured anew, and has its own error.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import intp, types

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.matrices import (
    CHUNK,
    INDICES,
    MATRICES,
    MATRIX,
    add_rows,
    add_scaled,
    local_matrix,
    sweep_one,
)
from ffd_ros.odometry.estimation import residuals
from ffd_ros.odometry.estimation.landmarks import ARRAYS, KEYFRAMES, Arrays, sightings
from ffd_ros.odometry.estimation.residuals import (
    COLUMNS,
    MODEL,
    POINT,
    POSE,
    RESIDUAL,
    ObservationModel,
)

#: The poses are the keyframes', slot by slot, and then that of the window's origin.
POSES = KEYFRAMES + 1
SIZE = POSE + 6 * POSES  # a multiple of CHUNK
#: Squared standard deviations at which a residual has half its weight: chi^2 at 95%.
CAUCHY = 5.99
#: The variance in square pixels that a track gains over a radian of change in its view.
TRACK_DRIFT = 0.04
_LEAST_INFORMATION = 0.5**-2  # on an inverse depth in 1 / m, to estimate it
_BLOCK_ROWS = KEYFRAMES * POINT
_PAIR_ROWS, _PAIR_COLUMNS = KEYFRAMES * 6, KEYFRAMES * CHUNK
_TRACK_ROWS = KEYFRAMES * 3  # of a landmark's Jacobian: x, y and the depth in each slot


@inline
def _drift_variance(
    landmark: Any,
    history: np.ndarray,
    poses: np.ndarray,
    first: int,
    second: int,
    model: ObservationModel,
) -> float:
    """Of a track between two slots, over that of its white noise.

    It grows with the change of the view: the track's way in the image, and its parallax.
    """
    x, y = history[first].x - history[second].x, history[first].y - history[second].y
    baseline = 0.0
    for axis in range(3):
        baseline += (poses[first, axis, 3] - poses[second, axis, 3]) ** 2
    parallax = math.sqrt(baseline) * abs(landmark.point[2])
    return TRACK_DRIFT * (math.sqrt(x * x + y * y) + parallax) / model.bearing_noise**2


@step
def _loss(
    landmark: Any,
    history: np.ndarray,
    poses: np.ndarray,
    slots: np.ndarray,
    model: ObservationModel,
) -> float:
    """The sum of CAUCHY log(1 + r^2 / CAUCHY) over a landmark's innovations and depths."""
    product, later = 1.0, -1
    drift_x = drift_y = variance = 0.0
    for slot in slots:
        if history[slot].bearing_scale:
            x, y, depth = residuals.residuals(landmark, poses[slot], history[slot], model)
            if later >= 0:
                variance += _drift_variance(landmark, history, poses, later, slot, model)
            x, y = x - drift_x, y - drift_y
            square = (x * x + y * y) / (1 + variance)
            product *= (1 + square / CAUCHY) * (1 + depth * depth / CAUCHY)
            variance /= 1 + variance  # which is also the filter's gain
            drift_x, drift_y, later = drift_x + variance * x, drift_y + variance * y, slot
    return CAUCHY * math.log(product)


@inline
def _add_products(out: Any, left: Any, column: int, right: Any, start: int, stop: int) -> None:
    """Add a part of a row of left^T right, of which each has three rows."""
    factors = left[0, column], left[1, column], left[2, column]
    for at in range(start, stop, CHUNK):
        add_rows(out[at - start :], right, at, factors)


@inline
def _bearing_weights(
    landmark: Any,
    history: np.ndarray,
    poses: np.ndarray,
    slots: np.ndarray,
    model: ObservationModel,
    jacobian: np.ndarray,
    out: np.ndarray,
) -> float:
    """Write W, slot by slot: the inverse covariance of a track's bearings, with Cauchy's weights.

    This is the filter of `_loss`, whose value it returns. Each innovation is a combination t of the
    residuals, and adds t t^T times its weight.
    """
    drift, product, later = local_matrix(1, KEYFRAMES)[0], 1.0, -1
    drift_x = drift_y = variance = 0.0
    for slot in slots:
        if history[slot].bearing_scale:
            if later >= 0:
                variance += _drift_variance(landmark, history, poses, later, slot, model)
            x = jacobian[3 * slot, RESIDUAL] - drift_x
            y = jacobian[3 * slot + 1, RESIDUAL] - drift_y
            cost = 1 + (x * x + y * y) / (1 + variance) / CAUCHY
            product *= cost * (1 + jacobian[3 * slot + 2, RESIDUAL] ** 2 / CAUCHY)
            innovation, weight = local_matrix(1, KEYFRAMES)[0], 1 / (cost * (1 + variance))
            add_scaled(innovation, drift, 0, -1.0)
            innovation[slot] = 1.0
            for other in range(KEYFRAMES):
                add_scaled(out[other], innovation, 0, weight * innovation[other])
            variance /= 1 + variance
            add_scaled(drift, innovation, 0, variance)
            drift_x, drift_y, later = drift_x + variance * x, drift_y + variance * y, slot
    return CAUCHY * math.log(product)


@inline
def _weigh(
    history: np.ndarray, slot: int, weights: np.ndarray, jacobian: np.ndarray, out: np.ndarray
) -> None:
    """Write a slot's three rows of W J into zeros. A wrong depth does not discredit the bearing.

    Each slot has another pose, so those columns get only the slot's own share.
    """
    for other in range(KEYFRAMES):
        if history[other].bearing_scale:
            for row in range(2):
                for at in range(0, COLUMNS, CHUNK):
                    add_scaled(out[row], jacobian[3 * other + row], at, weights[slot, other])
    for row in range(2):
        for at in range(POSE, POINT):
            out[row, at] = weights[slot, slot] * jacobian[3 * slot + row, at]
    depth = jacobian[3 * slot + 2]
    for at in range(0, COLUMNS, CHUNK):
        add_scaled(out[2], depth, at, CAUCHY / (CAUCHY + depth[RESIDUAL] ** 2))


@inline
def _add_pose_pairs(
    history: np.ndarray, weights: np.ndarray, jacobian: np.ndarray, pairs: np.ndarray
) -> None:
    """Add the blocks of J^T W J by which a track's drift joins two poses.

    Row a of the block of a `second` slot with an earlier `first` is the row 6 * second + a of
    `pairs`, and starts at column CHUNK * first. Only its first six numbers count.
    """
    for first in range(KEYFRAMES):
        if history[first].bearing_scale:
            for second in range(first + 1, KEYFRAMES):
                if history[second].bearing_scale:
                    x, y = jacobian[3 * second], jacobian[3 * second + 1]
                    weight = weights[first, second]
                    for a in range(6):
                        factors = weight * x[POSE + a], weight * y[POSE + a]
                        out = pairs[6 * second + a, CHUNK * first :]
                        add_rows(out, jacobian[3 * first :], POSE, factors)


@inline
def _invert(own: np.ndarray) -> bool:
    """Sweep a landmark's own three equations. A depth that they hardly tell is held instead."""
    for unknown in range(2):
        sweep_one(own, intp(unknown))
    informed = own[2, 2] > _LEAST_INFORMATION
    own[2, 2] = own[2, 2] if informed else 1e30
    sweep_one(own, 2)
    return informed


@kernel(ARRAYS, MATRICES, INDICES, MODEL, types.int64, MATRIX)
def reduce(
    landmarks: Arrays,
    poses: np.ndarray,
    slots: np.ndarray,
    model: ObservationModel,
    state: int,
    system: np.ndarray,
) -> float:
    """Write the landmarks of a `state` into a system of zeros, eliminated. Returns their loss.

    `slots` are the keyframes', newest first. `blocks` collect the lower triangle of each keyframe's
    J^T W J. A landmark with the information V and the `coupling` C to the other unknowns takes
    C^T V^-1 C off the system: the Schur complement.
    """
    (table, histories, _), loss = landmarks, 0.0
    blocks, jacobian = local_matrix(_BLOCK_ROWS, POINT), local_matrix(_TRACK_ROWS, COLUMNS)
    pairs = local_matrix(_PAIR_ROWS, _PAIR_COLUMNS)
    for index, landmark in enumerate(table):
        history = histories[index]
        if landmark.state != state or landmark.streak < 0 or sightings(history) < 2:
            continue
        for slot in range(KEYFRAMES):
            if history[slot].bearing_scale:
                rows = jacobian[3 * slot :]
                residuals.linearise(landmark, poses[slot], history[slot], model, rows)
                residuals.linearise_calibration(landmark, poses[slot], history[slot], model, rows)
        weights = local_matrix(KEYFRAMES, KEYFRAMES)
        loss += _bearing_weights(landmark, history, poses, slots, model, jacobian, weights)
        _add_pose_pairs(history, weights, jacobian, pairs)
        own, coupling = local_matrix(3, CHUNK), local_matrix(3, SIZE)
        for slot in range(KEYFRAMES):
            if history[slot].bearing_scale:
                rows, weighted = jacobian[3 * slot :], local_matrix(3, COLUMNS)
                _weigh(history, slot, weights, jacobian, weighted)
                for a in range(CHUNK):
                    _add_products(blocks[POINT * slot + a], rows, a, weighted, 0, CHUNK)
                for a in range(CHUNK, POINT):
                    _add_products(blocks[POINT * slot + a], rows, a, weighted, 0, POINT)
                for a in range(3):
                    part = local_matrix(1, POINT)[0]
                    _add_products(part, weighted, POINT + a, rows, 0, POINT)
                    _add_products(own[a], weighted, POINT + a, rows, POINT, COLUMNS)
                    for b in range(POINT):
                        coupling[a, b + 6 * slot * (b >= POSE)] += part[b]
        _invert(own)
        solved = local_matrix(3, SIZE)  # -V^-1 C
        for a in range(3):
            _add_products(solved[a], own, a, coupling, 0, SIZE)
        for a in range(SIZE):
            if coupling[0, a] or coupling[1, a] or coupling[2, a]:
                _add_products(system[a], coupling, a, solved, 0, a + 1)  # the lower triangle
    for row in range(_PAIR_ROWS):
        for column in range(6 * (row // 6)):
            system[POSE + row, POSE + column] += pairs[row, CHUNK * (column // 6) + column % 6]
    for row in range(_BLOCK_ROWS):
        shift, a = 6 * (row // POINT), row % POINT
        for b in range(a + 1):
            system[a + shift * (a >= POSE), b + shift * (b >= POSE)] += blocks[row, b]
    for a in range(SIZE):
        for b in range(a):
            system[b, a] = system[a, b]
    return loss


@kernel(ARRAYS, MATRICES, INDICES, MODEL)
def step_landmarks(
    landmarks: Arrays, poses: np.ndarray, slots: np.ndarray, model: ObservationModel
) -> float:
    """Take a Gauss-Newton step in each track's landmark. Returns the loss after that.

    The filter of `_loss` runs on the landmark's three columns as well as on the residuals.
    """
    (table, histories, tracked), loss = landmarks, 0.0
    rows = local_matrix(3, COLUMNS)
    for index in tracked:
        landmark, history = table[index], histories[index]
        own, drift = local_matrix(3, CHUNK), local_matrix(2, CHUNK)
        variance, later = 0.0, -1
        for slot in slots:
            if not history[slot].bearing_scale:
                continue
            if later >= 0:
                variance += _drift_variance(landmark, history, poses, later, slot, model)
            residuals.linearise(landmark, poses[slot], history[slot], model, rows)
            innovations = local_matrix(3, CHUNK)
            for row in range(3):
                for a in range(4):
                    innovations[row, a] = rows[row, POINT + a if a < 3 else RESIDUAL]
            for row in range(2):
                add_scaled(innovations[row], drift[row], 0, -1.0)
            x, y, depth = innovations[0], innovations[1], innovations[2]
            weight = CAUCHY / (CAUCHY * (1 + variance) + x[3] ** 2 + y[3] ** 2)
            depth_weight = CAUCHY / (CAUCHY + depth[3] ** 2)
            for a in range(3):
                factors = weight * x[a], weight * y[a], depth_weight * depth[a]
                add_rows(own[a], innovations, 0, factors)
            variance, later = variance / (1 + variance), slot
            for row in range(2):
                add_scaled(drift[row], innovations[row], 0, variance)
        # A depth that was seen only between keyframes is better than what they know without it.
        informed = _invert(own)
        for a in range(3):
            landmark.point[a] += own[a, 3]
            for b in range(3 if informed else 0):
                landmark.covariance[a, b] = -own[a, b] / model.bearing_noise**2
        if landmark.streak >= 0 and sightings(history) > 1:
            loss += _loss(landmark, history, poses, slots, model)
    return loss
