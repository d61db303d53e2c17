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
from ffd_ros.kernels.vectors import REGISTER_LANES, Vector, aligned_empty

LANES, load, splat = REGISTER_LANES, load_register, splat_register
_Four = tuple[Vector, Vector, Vector, Vector]


def vectors(count: int) -> np.ndarray:
    """Room for so many vectors, each in one cache line."""
    return aligned_empty(count * LANES)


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


@inline
def _add_products(sums: _Four, value: Vector, weights: np.ndarray, at: int) -> _Four:
    return (
        multiply_add(value, splat(weights[uintp(at)]), sums[0]),
        multiply_add(value, splat(weights[uintp(at + 1)]), sums[1]),
        multiply_add(value, splat(weights[uintp(at + 2)]), sums[2]),
        multiply_add(value, splat(weights[uintp(at + 3)]), sums[3]),
    )


@step
def transform(matrix: np.ndarray, source: np.ndarray, at: int, out: np.ndarray, to: int) -> None:
    """out[to:] = source[at:] @ matrix, in vectors. The matrix has a multiple of eight columns.

    Eight sums at a time keep the processor busy while each waits for its last product.
    """
    zero = splat(np.float32(0))
    for column in range(0, matrix.shape[1], 8):
        first = second = zero, zero, zero, zero
        for row in range(matrix.shape[0]):
            value, weights = get(source, at + row), matrix[uintp(row)]
            first = _add_products(first, value, weights, column)
            second = _add_products(second, value, weights, column + 4)
        for index in range(4):
            put(out, to + column + index, first[index])
            put(out, to + column + 4 + index, second[index])
