"""Small dense matrices of float64 for kernels."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import intp, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.vectors import everywhere, vector_operation

VECTOR, INDICES = types.float64[::1], types.int64[::1]
MATRIX, MATRICES = types.float64[:, ::1], types.float64[:, :, ::1]
#: Numbers that `add_scaled` takes at once.
CHUNK = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), CHUNK)
_LEAST_PIVOT = 1e-9  # keeps an unknown of which nothing is known from a division by zero


@intrinsic
def local_matrix(_: Any, rows: Any, columns: Any) -> Any:
    """local_matrix(rows, columns): zeros of a constant size, on the caller's stack."""
    if not (isinstance(rows, types.IntegerLiteral) and isinstance(columns, types.IntegerLiteral)):
        return None
    height, width = rows.literal_value, columns.literal_value

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        block = ir.ArrayType(ir.DoubleType(), height * width)
        with builder.goto_entry_block():
            memory = builder.alloca(block)
        data = builder.bitcast(memory, ir.DoubleType().as_pointer())
        size, *sides = (context.get_constant(intp, n) for n in (8, height, width, 8 * width))
        cgutils.memset(builder, data, context.get_constant(intp, 8 * height * width), 0)
        matrix = context.make_array(MATRIX)(context, builder)
        populate_array(matrix, data, sides[:2], (sides[2], size), size, None)
        return matrix._getvalue()

    return MATRIX(rows, columns), emit


@vector_operation(types.void, VECTOR, VECTOR, types.intp, types.float64)
def add_scaled(builder: Any, out: Any, row: Any, index: Any, factor: Any) -> None:
    """add_scaled(out, row, i, x): out[i : i + 8] += x * row[i : i + 8].

    Numba leaves loops as short as these scalar.
    """
    _add_to_chunk(builder, builder.gep(out, [index]), [(builder.gep(row, [index]), factor)])


@intrinsic
def add_rows(_: Any, out: Any, rows: Any, index: Any, factors: Any) -> Any:
    """add_rows(out, rows, i, (x, y, ...)): out[:8] += (x, y, ...) @ rows[:, i : i + 8].

    The sum stays in registers, where `add_scaled` for each row would go through memory.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.make_array(VECTOR)(context, builder, values[0])
        matrix = context.make_array(MATRIX)(context, builder, values[1])
        width, source = (
            builder.extract_value(matrix.shape, 1),
            builder.gep(matrix.data, values[2:3]),
        )
        terms = []
        for factor in cgutils.unpack_tuple(builder, values[3]):
            terms.append((source, factor))
            source = builder.gep(source, [width])
        _add_to_chunk(builder, target.data, terms)
        return context.get_dummy_value()

    return types.void(VECTOR, MATRIX, intp, types.UniTuple(types.float64, len(factors))), emit


def _add_to_chunk(builder: Any, target: Any, terms: list[tuple[Any, Any]]) -> None:
    """Emit target[:8] += factor * source[:8], for each source and factor."""
    target, fuse = builder.bitcast(target, _DOUBLES.as_pointer()), ["contract"]
    total = builder.load(target, align=8)
    for source, factor in terms:
        chunk = builder.load(builder.bitcast(source, _DOUBLES.as_pointer()), align=8)
        product = builder.fmul(chunk, everywhere(builder, factor, CHUNK), flags=fuse)
        total = builder.fadd(total, product, flags=fuse)
    builder.store(total, target, 8)


@inline
def clear(matrix: np.ndarray) -> None:
    """matrix[:] = 0, which Numba compiles slowly."""
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@step
def sweep_one(system: np.ndarray, pivot: int) -> None:
    """`sweep` for one unknown. The matrix may have more columns than rows."""
    top = system[pivot]
    over, whole = 1 / max(top[pivot], _LEAST_PIVOT), len(top) & -CHUNK
    for index in range(len(system)):
        row = system[index]
        factor = row[pivot] * over
        if factor and index != pivot:
            for column in range(0, whole, CHUNK):
                add_scaled(row, top, column, -factor)
            for column in range(whole, len(top)):
                row[column] -= factor * top[column]
            row[pivot] = factor
    for column in range(len(top)):
        top[column] *= over
    top[pivot] = -over


@kernel(MATRIX, INDICES)
def sweep(system: np.ndarray, unknowns: np.ndarray) -> None:
    """Solve a symmetric system for some unknowns in place: the sweep operator (Goodnight 1979).

    With those first, [[A, B], [B^T, D]] becomes [[-A^-1, A^-1 B], [B^T A^-1, D - B^T A^-1 B]].
    """
    for pivot in unknowns:
        sweep_one(system, pivot)


def is_covariance(matrix: np.ndarray) -> bool:
    """Whether a symmetric matrix is finite and positive definite."""
    return bool(_is_positive(matrix.copy()))


@kernel(MATRIX)
def _is_positive(matrix: np.ndarray) -> bool:
    """Gaussian elimination meets only positive pivots."""
    for pivot in range(len(matrix)):
        if not 0 < matrix[pivot, pivot] < np.inf:
            return False
        for row in range(pivot + 1, len(matrix)):
            for column in range(pivot + 1, len(matrix)):
                matrix[row, column] -= (
                    matrix[row, pivot] * matrix[pivot, column] / matrix[pivot, pivot]
                )
    return True
