"""Fitting a view's pose to the points that it shares with a keyframe.

A keyframe's point is a ray m = (x, y, 1) and an inverse depth rho. From the pose (R, p) it lies
along q = R^T (m - rho p), with the bearing (q_x, q_y) / q_z and the inverse depth rho / q_z. If the
view's focal length is longer than stated by the share f, the bearing seems 1 + f times as large.

The residuals are the view's own three values less those. Their covariance is that of both points,
so a vague depth still gives the rotation, and a view without depths has two residuals.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from ffd_ros.cameras.poses import stepped
from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.matrices import CHUNK, MATRIX, VECTOR, add_scaled, local_matrix

#: The chi^2 at 99%, under which a point is an inlier.
INLIER = 12.0
LEAST_FITTED = 7  # of which any three fit
_NEAREST = 0.15  # of a point's depth in the keyframe; any match would fit one at the lens
_CAUCHY = 6.0
_INDEPENDENT = 5  # points err together, so that all of them tell as much as so many
_UNKNOWN = 1e6  # the deviation of a depth that was not measured
_FOCAL, _RESIDUAL = 6, 7  # the columns after the pose's


class SharedPoints(NamedTuple):
    """Each array is n x 3, as `Features.points` and `Features.deviations`."""

    in_view: np.ndarray
    view_deviations: np.ndarray
    in_keyframe: np.ndarray
    keyframe_deviations: np.ndarray


class Fit(NamedTuple):
    """Six-vectors are translation, then rotation, along the keyframe's axes."""

    pose: np.ndarray  # the view in the keyframe's frame
    covariance: np.ndarray  # which includes what the focal length leaves open
    focal_error: float = 0.0  # the share f
    focal_deviation: float = 0.0

    @classmethod
    def guessed(cls, pose: np.ndarray) -> Fit:
        """A pose to start from."""
        return cls(pose, np.zeros((6, 6)))


def fit_pose(shared: SharedPoints, start: Fit, focal_prior: float) -> Fit | None:
    """Take three Gauss-Newton steps on the inliers; None if they are too few.

    `focal_prior` is the deviation of f that is expected before the fit. That prior is Cauchy's, as
    a guess may be far off.
    """
    pose, focal = start.pose, start.focal_error
    for limit in (4 * INLIER, INLIER, INLIER):
        squares, system = linearise(shared, pose, focal, limit)
        own = squares[squares < limit]
        if len(own) < LEAST_FITTED:
            return None
        system /= max(own.mean() / 2, 0.1) * max(len(own) / _INDEPENDENT, 1)
        prior = np.diag([1e-6] * 6 + [1 / (focal_prior**2 + focal**2 + 1e-18)])
        covariance = np.linalg.inv(system[:_RESIDUAL, :_RESIDUAL] + prior)
        step = covariance @ (system[:_RESIDUAL, _RESIDUAL] - prior[_FOCAL] * focal)
        pose, focal = stepped(pose, step[:_FOCAL]), focal + step[_FOCAL]
    return Fit(pose, covariance[:_FOCAL, :_FOCAL], focal, math.sqrt(covariance[_FOCAL, _FOCAL]))


def chi_squares(shared: SharedPoints, fit: Fit) -> np.ndarray:
    """Each point's; infinite for one that is behind the view, or at its lens."""
    return linearise(shared, fit.pose, fit.focal_error, limit=0.0)[0]


def linearise(
    shared: SharedPoints, pose: np.ndarray, focal: float, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's chi^2, and [J r]^T W [J r] of those under the limit, with Cauchy's weights."""
    squares, system = np.empty(len(shared.in_view)), np.zeros((CHUNK, CHUNK))
    in_view, by_view, in_keyframe, by_keyframe = map(np.ascontiguousarray, shared)
    pose = np.ascontiguousarray(pose)
    _linearise(in_view, by_view, in_keyframe, by_keyframe, pose, focal, limit, squares, system)
    return squares, system


@inline
def _whiten(rows: np.ndarray, covariance: np.ndarray) -> None:
    """Make three rows independent, with a variance of 1: Cholesky's method, a row at a time."""
    for row in range(3):
        for later in range(row + 1, 3):
            gain = covariance[later, row] / covariance[row, row]
            add_scaled(rows[later], rows[row], 0, -gain)
            add_scaled(covariance[later], covariance[row], 0, -gain)
        scale = 1 / math.sqrt(max(covariance[row, row], 1e-12))
        for column in range(CHUNK):
            rows[row, column] *= scale


@kernel(*[MATRIX] * 5, types.float64, types.float64, VECTOR, MATRIX)
def _linearise(
    in_view: np.ndarray,
    view_deviations: np.ndarray,
    in_keyframe: np.ndarray,
    keyframe_deviations: np.ndarray,
    pose: np.ndarray,
    focal: float,
    limit: float,
    squares: np.ndarray,
    system: np.ndarray,
) -> None:
    """With g the gradient of a prediction by w = m - rho p, its derivatives are -rho g by the
    translation, g x w by the rotation, and (g_x, g_y, -g p) by the keyframe's point.
    """
    for index in range(len(squares)):
        rho = in_keyframe[index, 2]
        a = in_keyframe[index, 0] - rho * pose[0, 3]
        b = in_keyframe[index, 1] - rho * pose[1, 3]
        c = 1 - rho * pose[2, 3]
        q_z = pose[0, 2] * a + pose[1, 2] * b + pose[2, 2] * c
        squares[index] = np.inf
        if not q_z > _NEAREST:
            continue
        rows, by_point = local_matrix(3, CHUNK), local_matrix(3, CHUNK)
        covariance = local_matrix(3, CHUNK)
        for row in range(3):
            is_bearing = row < 2
            along = pose[0, row] * a + pose[1, row] * b + pose[2, row] * c
            value = (along if is_bearing else rho) / q_z
            zoom = 1 + focal * is_bearing
            u = (pose[0, row] * is_bearing - value * pose[0, 2]) * zoom / q_z
            v = (pose[1, row] * is_bearing - value * pose[1, 2]) * zoom / q_z
            w = (pose[2, row] * is_bearing - value * pose[2, 2]) * zoom / q_z
            rows[row, 0], rows[row, 1], rows[row, 2] = -rho * u, -rho * v, -rho * w
            rows[row, 3], rows[row, 4], rows[row, 5] = v * c - w * b, w * a - u * c, u * b - v * a
            rows[row, _FOCAL] = value * is_bearing
            is_measured = not math.isnan(in_view[index, row])
            rows[row, _RESIDUAL] = in_view[index, row] - value * zoom if is_measured else 0.0
            covariance[row, row] = (view_deviations[index, row] if is_measured else _UNKNOWN) ** 2
            by_rho = (1 - is_bearing) / q_z - u * pose[0, 3] - v * pose[1, 3] - w * pose[2, 3]
            by_point[row, 0] = u * keyframe_deviations[index, 0]
            by_point[row, 1] = v * keyframe_deviations[index, 1]
            by_point[row, 2] = by_rho * keyframe_deviations[index, 2]
        for row in range(3):
            for column in range(3):
                for part in range(3):
                    covariance[row, column] += by_point[row, part] * by_point[column, part]
        _whiten(rows, covariance)
        square = rows[0, _RESIDUAL] ** 2 + rows[1, _RESIDUAL] ** 2 + rows[2, _RESIDUAL] ** 2
        squares[index] = square
        if square < limit:
            for row in range(3):
                for column in range(CHUNK):
                    weighted = rows[row, column] / (1 + square / _CAUCHY)
                    add_scaled(system[column], rows[row], 0, weighted)
