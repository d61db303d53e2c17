"""The layout that the kernels of this package share: each lane of a vector is one keypoint.

LANES keypoints are a group: as many as suit the processor's registers, which changes no result. An
array holds group after group, each as so many vectors, so that a kernel reads as the arithmetic for
one keypoint and never looks across lanes.
"""

from __future__ import annotations

import numpy as np
from numba import uintp

from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.simd import load_register, multiply_add, splat_register, store
from ffd_ros.kernels.vectors import REGISTER_LANES, Vector

LANES, load, splat = REGISTER_LANES, load_register, splat_register


def vectors(count: int) -> np.ndarray:
    """Room for so many vectors, each in one cache line."""
    floats = np.empty((count + 1) * LANES, np.float32)
    return floats[-floats.__array_interface__["data"][0] // 4 % LANES :][: count * LANES]


def by_keypoint(groups: np.ndarray, size: int) -> np.ndarray:
    """Groups of `size` vectors as a matrix with a row for each keypoint."""
    return groups.reshape(-1, size, LANES).transpose(0, 2, 1).reshape(-1, size)


@inline
def get(memory: np.ndarray, index: int) -> Vector:
    """The vector of this number."""
    return load(memory, index * LANES)


@inline
def put(memory: np.ndarray, index: int, vector: Vector) -> None:
    """Set the vector of this number."""
    store(memory, index * LANES, vector)


@step
def transform(matrix: np.ndarray, source: np.ndarray, at: int, out: np.ndarray, to: int) -> None:
    """out[to:] = source[at:] @ matrix, in vectors. The matrix has a multiple of four columns."""
    for column in range(0, matrix.shape[1], 4):
        a = b = c = d = splat(np.float32(0))
        for row in range(matrix.shape[0]):
            value, weights = get(source, at + row), matrix[uintp(row)]
            a = multiply_add(value, splat(weights[uintp(column)]), a)
            b = multiply_add(value, splat(weights[uintp(column + 1)]), b)
            c = multiply_add(value, splat(weights[uintp(column + 2)]), c)
            d = multiply_add(value, splat(weights[uintp(column + 3)]), d)
        put(out, to + column, a)
        put(out, to + column + 1, b)
        put(out, to + column + 2, c)
        put(out, to + column + 3, d)
