"""More operations on `vectors`: reading 16-bit images, and combining lanes."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, uintp

from ffd_ros.kernels.jit import step
from ffd_ros.kernels.simd import MEMORY, lane, load, multiply_add, splat, store
from ffd_ros.kernels.vectors import (
    I32,
    LANES,
    SHORTS,
    VECTOR,
    everywhere,
    read,
    read_listed,
    shuffle,
    vector_operation,
)

_FLOATS = VECTOR.ir
WORDS = types.uint16[::1]

_INTEGERS = ir.VectorType(I32, LANES)


def _everywhere(builder: Any, value: Any) -> Any:
    return everywhere(builder, builder.trunc(value, I32), LANES)


def _between(builder: Any, start: Any, end: Any, share: Any) -> Any:
    fuse = ["contract"]
    return builder.fadd(
        start, builder.fmul(builder.fsub(end, start), share, flags=fuse), flags=fuse
    )


@vector_operation(VECTOR, WORDS, types.intp)
def load_words(builder: Any, data: Any, index: Any) -> Any:
    """load_words(array, i): array[i : i + 16], as floats."""
    return builder.uitofp(read(builder, data, index, SHORTS.ir), _FLOATS)


@vector_operation(VECTOR, types.intp, VECTOR, VECTOR)
def pixel_offsets(builder: Any, pitch: Any, x: Any, y: Any) -> Any:
    """pixel_offsets(pitch, x, y): as words, where the pixels of 16 places are, none negative."""
    column, row = builder.fptosi(x, _INTEGERS), builder.fptosi(y, _INTEGERS)
    offsets = builder.add(builder.mul(row, _everywhere(builder, pitch)), column)
    return builder.bitcast(offsets, _FLOATS)


@vector_operation(
    VECTOR, WORDS, types.UniTuple(types.intp, 2), types.UniTuple(VECTOR, 2), MEMORY, types.intp
)
def interpolate(builder: Any, data: Any, image: Any, places: Any, offsets: Any, index: Any) -> Any:
    """interpolate(array, (origin, pitch), (x, y), offsets, i): bilinear samples at 16 places.

    Their `pixel_offsets` are at offsets[i:]. An earlier loop should write those, so that many loads
    can be under way at once. Two neighbours are read as one little-endian word.
    """
    origin, pitch = (builder.extract_value(image, place) for place in range(2))
    across, down = (
        builder.fsub(each, builder.sitofp(builder.fptosi(each, _INTEGERS), _FLOATS))
        for each in (builder.extract_value(places, axis) for axis in range(2))
    )
    lines = []
    for start in (origin, builder.add(origin, pitch)):
        pairs = read_listed(
            builder, builder.gep(data, [start]), builder.gep(offsets, [index]), I32, LANES
        )
        left = builder.and_(pairs, _INTEGERS([0xFFFF] * LANES))
        right = builder.lshr(pairs, _INTEGERS([16] * LANES))
        lines.append(
            _between(builder, builder.sitofp(left, _FLOATS), builder.sitofp(right, _FLOATS), across)
        )
    return _between(builder, lines[0], lines[1], down)


@vector_operation(VECTOR, types.intp)
def count_from(builder: Any, first: Any) -> Any:
    """count_from(i): i, i + 1, ..., i + 15."""
    return builder.sitofp(
        builder.add(_everywhere(builder, first), _INTEGERS(list(range(LANES)))), _FLOATS
    )


@vector_operation(VECTOR, types.intp)
def first_lanes(builder: Any, count: Any) -> Any:
    """first_lanes(n): 1 in the first n lanes, and 0 in the others."""
    chosen = builder.icmp_signed("<", _INTEGERS(list(range(LANES))), _everywhere(builder, count))
    return builder.uitofp(chosen, _FLOATS)


def _fold(builder: Any, a: Any, b: Any) -> Any:
    even, odd = (shuffle(builder, a, b, range(first, 2 * LANES, 2)) for first in range(2))
    return builder.fadd(even, odd)


@vector_operation(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def fold(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """fold(a, b, c, d): the sums of each four neighbouring lanes of a, then of b, c and d.

    So a fold of four folds holds the totals of sixteen vectors, at a quarter of the usual cost.
    """
    return _fold(builder, _fold(builder, a, b), _fold(builder, c, d))


@step
def invert_rows(memory: np.ndarray, at: int, size: int) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan. Each row is one vector."""
    for term in range(size):
        unit = first_lanes(term + 1) - first_lanes(term)
        others, pivot = splat(1) - unit, load(memory, at + term * LANES)
        pivot = multiply_add(pivot, others, unit) * splat(1 / lane(pivot, term))
        for row in range(at, at + size * LANES, LANES):
            factor = splat(memory[uintp(row + term)])
            store(memory, row, load(memory, row) * others - factor * pivot)
        store(memory, at + term * LANES, pivot)


@vector_operation(VECTOR, VECTOR, VECTOR)
def only_above(builder: Any, vector: Any, bound: Any) -> Any:
    """only_above(v, b): v in the lanes where it is over b, and infinity in the others."""
    above = builder.fcmp_ordered(">", vector, bound)
    return builder.select(above, vector, _FLOATS([float("inf")] * LANES))


@vector_operation(VECTOR, VECTOR)
def least(builder: Any, vector: Any) -> Any:
    """least(v): the smallest lane, in every lane."""
    for distance in (8, 4, 2, 1):
        other = shuffle(builder, vector, vector, (place ^ distance for place in range(LANES)))
        vector = builder.select(builder.fcmp_ordered("<", vector, other), vector, other)
    return vector


#: How many different tags a float can carry.
TAGS = 1 << 10


@vector_operation(VECTOR, VECTOR, types.intp)
def tagged(builder: Any, vector: Any, first: Any) -> Any:
    """tagged(v, i): v with i, i + 1, ... in its lowest bits, so that a minimum tells its place."""
    tags = builder.add(_everywhere(builder, first), _INTEGERS(list(range(LANES))))
    bits = builder.and_(builder.bitcast(vector, _INTEGERS), _INTEGERS([-TAGS] * LANES))
    return builder.bitcast(builder.or_(bits, tags), _FLOATS)


@vector_operation(types.int64, VECTOR)
def tag(builder: Any, vector: Any) -> Any:
    """tag(v): what `tagged` put into the first lane."""
    bits = builder.extract_element(builder.bitcast(vector, _INTEGERS), I32(0))
    return builder.zext(builder.and_(bits, I32(TAGS - 1)), ir.IntType(64))
