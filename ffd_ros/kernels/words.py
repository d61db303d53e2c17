"""Operations that take a vector's lanes for 32-bit words, and choosing between lanes.

As in `simd`, no operation checks bounds.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ffd_ros.kernels.simd import FLOATS, LANES, MEMORY, VECTOR, shuffle, vector_operation

_I32 = ir.IntType(32)
_WORDS = ir.VectorType(_I32, LANES)


def _splat(builder: Any, word: Any) -> Any:
    first = builder.insert_element(_WORDS(ir.Undefined), word, _I32(0))
    return shuffle(builder, first, first, [0] * LANES)


def _gather(builder: Any, data: Any, indices: Any, element: Any) -> Any:
    """Emit 16 single loads, which most processors do as fast as their gather instruction."""
    vector = ir.VectorType(element, LANES)(ir.Undefined)
    for place in map(_I32, range(LANES)):
        index = builder.zext(builder.extract_element(indices, place), ir.IntType(64))
        at = builder.bitcast(builder.gep(data, [index]), element.as_pointer())
        vector = builder.insert_element(vector, builder.load(at, align=1), place)
    return vector


@vector_operation(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """where_less(a, b, then, otherwise): np.where(a < b, then, otherwise), for any bits."""
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@vector_operation(VECTOR, types.intp)
def splat_word(builder: Any, value: Any) -> Any:
    """splat_word(n): the bits of this 32-bit integer in every lane."""
    return builder.bitcast(_splat(builder, builder.trunc(value, _I32)), FLOATS)


@vector_operation(VECTOR, types.uint32[::1], types.intp, types.uint32[::1], types.intp)
def differing_bits(builder: Any, one: Any, i: Any, many: Any, j: Any) -> Any:
    """differing_bits(one, i, many, j): Hamming distances from 256 bits to 16 others, as floats.

    The former are one[i : i + 8]. Word w of the others is many[j + 16 w : j + 16 w + 16].
    """
    count = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_WORDS, [_WORDS]), f"llvm.ctpop.v{LANES}i32"
    )
    total = _WORDS([0] * LANES)
    for word in range(8):
        own = builder.load(builder.gep(one, [builder.add(i, i.type(word))]))
        at = builder.gep(many, [builder.add(j, j.type(LANES * word))])
        others = builder.load(builder.bitcast(at, _WORDS.as_pointer()), align=4)
        total = builder.add(total, builder.call(count, [builder.xor(_splat(builder, own), others)]))
    return builder.sitofp(total, FLOATS)


@vector_operation(VECTOR, MEMORY, VECTOR)
def take(builder: Any, data: Any, indices: Any) -> Any:
    """take(array, v): array[v.astype(int)], for any bits in the array."""
    return _gather(builder, data, builder.fptosi(indices, _WORDS), ir.FloatType())


@vector_operation(VECTOR, types.uint8[::1], types.UniTuple(VECTOR, 2), VECTOR, VECTOR)
def bilinear(builder: Any, data: Any, layout: Any, x: Any, y: Any) -> Any:
    """bilinear(pixels, (start, width), x, y): each lane's picture at x, y >= 0, interpolated.

    `start` and `width` are words. It reads the pixels to the right and below, even for no share.
    """
    start, width = (builder.bitcast(builder.extract_value(layout, i), _WORDS) for i in range(2))
    column, row = builder.fptosi(x, _WORDS), builder.fptosi(y, _WORDS)
    at = builder.add(builder.add(start, column), builder.mul(row, width))

    def between(a: Any, b: Any, place: Any, whole: Any) -> Any:
        share = builder.fsub(place, builder.sitofp(whole, FLOATS))
        return builder.fadd(a, builder.fmul(share, builder.fsub(b, a)))

    def along_row(indices: Any) -> Any:
        both = builder.zext(_gather(builder, data, indices, ir.IntType(16)), _WORDS)
        pixels = builder.and_(both, _WORDS([255] * LANES)), builder.lshr(both, _WORDS([8] * LANES))
        left, right = (builder.sitofp(pixel, FLOATS) for pixel in pixels)
        return between(left, right, x, column)

    return between(along_row(at), along_row(builder.add(at, width)), y, row)


@vector_operation(VECTOR, VECTOR, VECTOR)
def pack_pair(builder: Any, a: Any, b: Any) -> Any:
    """pack_pair(a, b): words of two int16, from floats within that range, rounded towards zero."""
    low = builder.and_(builder.fptosi(a, _WORDS), _WORDS([0xFFFF] * LANES))
    high = builder.shl(builder.fptosi(b, _WORDS), _WORDS([16] * LANES))
    return builder.bitcast(builder.or_(low, high), FLOATS)


@vector_operation(VECTOR, VECTOR, VECTOR, types.int32[::1], types.intp)
def add_pair_products(builder: Any, total: Any, pairs: Any, weights: Any, i: Any) -> Any:
    """add_pair_products(total, pairs, weights, i): the words `total` + pairs . weights[i].

    The last two hold two int16 a word. x86 has one instruction for this, and LLVM finds it.
    """
    halves, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
    factors = pairs, _splat(builder, builder.load(builder.gep(weights, [i])))
    products = builder.mul(*(builder.sext(builder.bitcast(f, halves), wide) for f in factors))
    even, odd = (shuffle(builder, products, products, range(k, 2 * LANES, 2)) for k in range(2))
    total = builder.add(builder.bitcast(total, _WORDS), builder.add(even, odd))
    return builder.bitcast(total, FLOATS)


@vector_operation(VECTOR, VECTOR, VECTOR)
def append_sign(builder: Any, bits: Any, words: Any) -> Any:
    """append_sign(bits, words): bits << 1 | (words < 0)."""
    kept = builder.shl(builder.bitcast(bits, _WORDS), _WORDS([1] * LANES))
    signs = builder.lshr(builder.bitcast(words, _WORDS), _WORDS([31] * LANES))
    return builder.bitcast(builder.or_(kept, signs), FLOATS)
