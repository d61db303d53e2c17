"""More operations on the vectors of `simd`: reading 16-bit images, and combining lanes.

No operation checks bounds.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from ffd_ros.kernels.simd import FLOATS, LANES, VECTOR, shuffle, vector_operation

WORDS = types.uint16[::1]

_I16, _I32 = ir.IntType(16), ir.IntType(32)
_INTEGERS = ir.VectorType(_I32, LANES)


def _everywhere(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_INTEGERS(ir.Undefined), builder.trunc(value, _I32), _I32(0))
    return shuffle(builder, first, first, [0] * LANES)


def _between(builder: Any, start: Any, end: Any, share: Any) -> Any:
    fuse = ["contract"]
    return builder.fadd(
        start, builder.fmul(builder.fsub(end, start), share, flags=fuse), flags=fuse
    )


def _load_words(builder: Any, data: Any, index: Any) -> Any:
    address = builder.bitcast(builder.gep(data, [index]), ir.VectorType(_I16, LANES).as_pointer())
    return builder.uitofp(builder.load(address, align=2), FLOATS)


@vector_operation(VECTOR, WORDS, types.intp)
def load_words(builder: Any, data: Any, index: Any) -> Any:
    """load_words(array, i): array[i : i + 16], as floats."""
    return _load_words(builder, data, index)


@vector_operation(VECTOR, VECTOR, VECTOR, VECTOR)
def blend(builder: Any, start: Any, end: Any, share: Any) -> Any:
    """blend(a, b, t): a + t * (b - a)."""
    return _between(builder, start, end, share)


@vector_operation(VECTOR, WORDS, types.intp, VECTOR)
def load_between(builder: Any, data: Any, index: Any, share: Any) -> Any:
    """load_between(array, i, t): blend(array[i : i + 16], array[i + 1 : i + 17], t)."""
    after = builder.add(index, index.type(1))
    start, end = _load_words(builder, data, index), _load_words(builder, data, after)
    return _between(builder, start, end, share)


@vector_operation(VECTOR, WORDS, types.UniTuple(types.intp, 2), VECTOR, VECTOR)
def interpolate(builder: Any, data: Any, image: Any, x: Any, y: Any) -> Any:
    """interpolate(array, (origin, pitch), x, y): bilinear samples at 16 places, none negative.

    Two neighbours are read as one little-endian word, by plain loads: gather instructions are no
    faster on AMD's processors, and slower on many of Intel's.
    """
    origin, pitch = (builder.extract_value(image, place) for place in range(2))
    column, row = builder.fptosi(x, _INTEGERS), builder.fptosi(y, _INTEGERS)
    across = builder.fsub(x, builder.sitofp(column, FLOATS))
    down = builder.fsub(y, builder.sitofp(row, FLOATS))
    offsets = builder.add(builder.mul(row, _everywhere(builder, pitch)), column)
    lines = []
    for start in (origin, builder.add(origin, pitch)):
        pairs, line = _INTEGERS(ir.Undefined), builder.gep(data, [start])
        for place in map(_I32, range(LANES)):
            offset = builder.zext(builder.extract_element(offsets, place), origin.type)
            address = builder.bitcast(builder.gep(line, [offset]), _I32.as_pointer())
            pairs = builder.insert_element(pairs, builder.load(address, align=2), place)
        left = builder.and_(pairs, _INTEGERS([0xFFFF] * LANES))
        right = builder.lshr(pairs, _INTEGERS([16] * LANES))
        lines.append(
            _between(builder, builder.sitofp(left, FLOATS), builder.sitofp(right, FLOATS), across)
        )
    return _between(builder, lines[0], lines[1], down)


@vector_operation(VECTOR, types.intp)
def count_from(builder: Any, first: Any) -> Any:
    """count_from(i): i, i + 1, ..., i + 15."""
    return builder.sitofp(
        builder.add(_everywhere(builder, first), _INTEGERS(list(range(LANES)))), FLOATS
    )


@vector_operation(VECTOR, types.intp)
def first_lanes(builder: Any, count: Any) -> Any:
    """first_lanes(n): 1 in the first n lanes, and 0 in the others."""
    chosen = builder.icmp_signed("<", _INTEGERS(list(range(LANES))), _everywhere(builder, count))
    return builder.uitofp(chosen, FLOATS)


def _fold(builder: Any, a: Any, b: Any) -> Any:
    even, odd = (shuffle(builder, a, b, range(first, 2 * LANES, 2)) for first in range(2))
    return builder.fadd(even, odd)


@vector_operation(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def fold(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """fold(a, b, c, d): the sums of each four neighbouring lanes of a, then of b, c and d.

    So a fold of four folds holds the totals of sixteen vectors, at a quarter of the usual cost.
    """
    return _fold(builder, _fold(builder, a, b), _fold(builder, c, d))


@vector_operation(VECTOR, VECTOR, VECTOR)
def only_above(builder: Any, vector: Any, bound: Any) -> Any:
    """only_above(v, b): v in the lanes where it is over b, and infinity in the others."""
    above = builder.fcmp_ordered(">", vector, bound)
    return builder.select(above, vector, FLOATS([float("inf")] * LANES))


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
    return builder.bitcast(builder.or_(bits, tags), FLOATS)


@vector_operation(types.int64, VECTOR)
def tag(builder: Any, vector: Any) -> Any:
    """tag(v): what `tagged` put into the first lane."""
    bits = builder.extract_element(builder.bitcast(vector, _INTEGERS), _I32(0))
    return builder.zext(builder.and_(bits, _I32(TAGS - 1)), ir.IntType(64))
