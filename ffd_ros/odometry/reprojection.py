"""The arithmetic that locating a frame and adjusting the window share.

A pose here takes world coordinates to the camera's. A small motion of it is a translation and a
rotation vector, along the camera's axes.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ffd_ros.kernels.jit import inline, step
from ffd_ros.odometry.observations import (
    NEARNESS,
    NEARNESS_PIXELS,
    RAY_PIXELS,
    SHEAR_X,
    SHEAR_Y,
    X,
    Y,
)

#: A record of `landmarks.LANDMARK`, inside a kernel.
Landmark = Any

#: The columns that `linearise` fills: derivatives by the point, the pose and the two
#: corrections, and the error.
POINT, POSE, OFFSET, READOUT, ERROR, COLUMNS = 0, 3, 9, 10, 11, 12


class Model(NamedTuple):
    """How observations err."""

    offset: float  # see `corrections.py`
    readout: float
    depth_weight: float  # of a pixel of disparity, against one of position
    scale: float  # pixels of error at which an observation's weight has fallen markedly


MODEL_TYPE = types.NamedUniTuple(types.float64, 4, Model)


@inline
def in_camera(landmark: Landmark, pose: np.ndarray) -> tuple[float, float, float]:
    """The landmark in the camera's coordinates, times the nearness of its own `point`."""
    basis, x, y, near = landmark.basis, landmark.point[0], landmark.point[1], landmark.point[2]
    a = basis[0, 0] * x + basis[0, 1] * y + basis[0, 2] * near + basis[0, 3]
    b = basis[1, 0] * x + basis[1, 1] * y + basis[1, 2] * near + basis[1, 3]
    c = basis[2, 0] * x + basis[2, 1] * y + basis[2, 2] * near + basis[2, 3]
    return (
        pose[0, 0] * a + pose[0, 1] * b + pose[0, 2] * c + pose[0, 3] * near,
        pose[1, 0] * a + pose[1, 1] * b + pose[1, 2] * c + pose[1, 3] * near,
        # A point that ends up behind the camera is simply far off.
        max(pose[2, 0] * a + pose[2, 1] * b + pose[2, 2] * c + pose[2, 3] * near, 1e-3),
    )


@inline
def errors(
    landmark: Landmark, pose: np.ndarray, seen: np.ndarray, model: Model
) -> tuple[float, float, float]:
    """Observed less predicted, in pixels: across, down, and in disparity."""
    x, y, z = in_camera(landmark, pose)
    over, worth = 1 / z, seen[NEARNESS_PIXELS]
    disparity = worth * (seen[NEARNESS] - landmark.point[2] * over) + model.offset * (worth > 0)
    return (
        seen[RAY_PIXELS] * (seen[X] - model.readout * seen[SHEAR_X] - x * over),
        seen[RAY_PIXELS] * (seen[Y] - model.readout * seen[SHEAR_Y] - y * over),
        model.depth_weight * disparity,
    )


@inline
def linearise(
    landmark: Landmark, pose: np.ndarray, seen: np.ndarray, model: Model, out: np.ndarray
) -> None:
    """Fill the 3 x COLUMNS `out` with the three predictions' derivatives, and their `errors`."""
    out[0, ERROR], out[1, ERROR], out[2, ERROR] = errors(landmark, pose, seen, model)
    x, y, z = in_camera(landmark, pose)
    basis, near, over = landmark.basis, landmark.point[2], 1 / z
    ray, depth = seen[RAY_PIXELS] * over, model.depth_weight * seen[NEARNESS_PIXELS] * over
    by_place = (
        (ray, 0.0, -ray * x * over),
        (0.0, ray, -ray * y * over),
        (0.0, 0.0, -depth * near * over),
    )
    for row in range(3):
        a, b, c = by_place[row]
        out[row, POSE], out[row, POSE + 1], out[row, POSE + 2] = a * near, b * near, c * near
        out[row, POSE + 3] = y * c - z * b
        out[row, POSE + 4] = z * a - x * c
        out[row, POSE + 5] = x * b - y * a
        u = a * pose[0, 0] + b * pose[1, 0] + c * pose[2, 0]
        v = a * pose[0, 1] + b * pose[1, 1] + c * pose[2, 1]
        w = a * pose[0, 2] + b * pose[1, 2] + c * pose[2, 2]
        for axis in range(3):
            out[row, POINT + axis] = u * basis[0, axis] + v * basis[1, axis] + w * basis[2, axis]
        out[row, POINT + 2] += a * pose[0, 3] + b * pose[1, 3] + c * pose[2, 3]
    out[2, POINT + 2] += depth
    out[0, OFFSET] = out[1, OFFSET] = out[2, READOUT] = 0.0
    out[0, READOUT] = seen[RAY_PIXELS] * seen[SHEAR_X]
    out[1, READOUT] = seen[RAY_PIXELS] * seen[SHEAR_Y]
    out[2, OFFSET] = -model.depth_weight * (depth > 0)


@inline
def fill(matrix: np.ndarray, value: float) -> None:
    """matrix[:] = value, which Numba compiles slowly."""
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = value


@step
def eliminate(system: np.ndarray, size: int, width: int) -> None:
    """Cholesky on the first `size` rows of [H | B], of which H's upper triangle is read.

    They become [U | U^-T B], where H = U^T U.
    """
    for pivot in range(size):
        top = system[pivot]
        over = 1 / math.sqrt(max(top[pivot], 1e-12))
        for column in range(pivot, width):
            top[np.uintp(column)] *= over
        for row in range(pivot + 1, size):
            below, factor = system[row], top[row]
            for column in range(row, width):
                below[np.uintp(column)] -= factor * top[np.uintp(column)]


@step
def substitute(system: np.ndarray, size: int, column: int) -> None:
    """After `eliminate`, turn a column of B into the solution x of H x = B."""
    for row in range(size - 1, -1, -1):
        rest = system[row, column]
        for later in range(row + 1, size):
            rest -= system[row, later] * system[later, column]
        system[row, column] = rest / max(system[row, row], 1e-6)


@step
def move(pose: np.ndarray, system: np.ndarray, first: int, column: int) -> None:
    """Apply the small motion in six rows of a column, its rotation as a Cayley transform."""
    a, b, c = system[first + 3, column], system[first + 4, column], system[first + 5, column]
    gain = 1 / (1 + (a * a + b * b + c * c) / 4)
    for axis in range(4):
        x, y, z = pose[0, axis], pose[1, axis], pose[2, axis]
        u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
        pose[0, axis] = x + gain * (u + (b * w - c * v) / 2)
        pose[1, axis] = y + gain * (v + (c * u - a * w) / 2)
        pose[2, axis] = z + gain * (w + (a * v - b * u) / 2)
    for axis in range(3):
        pose[axis, 3] += system[first + axis, column]
