"""Operations that take the lanes of a REGISTER for 32-bit words, and gathering by lanes."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ffd_ros.kernels.simd import MEMORY
from ffd_ros.kernels.vectors import (
    ARM,
    AVX512,
    FLOAT,
    I16,
    I32,
    REGISTER,
    REGISTER_LANES,
    call,
    constant,
    everywhere,
    read,
    read_each,
    read_listed,
    shuffle,
    vector_operation,
)

_FLOATS, _WORDS = REGISTER.ir, ir.VectorType(I32, REGISTER_LANES)
_HALVES, _BYTES = (ir.VectorType(ir.IntType(n), 32 // n * REGISTER_LANES) for n in (16, 8))
# NEON converts slowly. In the lowest bits of 2^23, a byte makes that float plus itself.
_BYTE_BIAS = 2.0**23 if ARM else 0.0


@vector_operation(REGISTER, types.intp)
def splat_word(builder: Any, value: Any) -> Any:
    """splat_word(n): the bits of this 32-bit integer in every lane."""
    return builder.bitcast(everywhere(builder, builder.trunc(value, I32), REGISTER_LANES), _FLOATS)


def _add_neighbours(builder: Any, vector: Any) -> Any:
    """The sum of each two lanes, in a lane that is twice as wide."""
    bits, count = vector.type.element.width, vector.type.count
    wide = ir.VectorType(ir.IntType(2 * bits), count // 2)
    both = builder.bitcast(vector, wide)
    low = builder.and_(both, constant(wide, (1 << bits) - 1))
    return builder.add(low, builder.lshr(both, constant(wide, bits)))


@vector_operation(REGISTER, types.uint32[::1], types.intp, types.uint32[::1], types.intp)
def differing_bits(builder: Any, one: Any, i: Any, many: Any, j: Any) -> Any:
    """differing_bits(one, i, many, j): Hamming distances from 256 bits to n others, as floats.

    The former are one[i : i + 8]. Word w of the others is many[j + n w : j + n w + n].
    """
    kind = _WORDS if ARM or AVX512 else _BYTES  # the rest count by bytes, and widen once
    total = constant(kind, 0)
    for word in range(8):
        own = everywhere(
            builder, read(builder, one, builder.add(i, i.type(word)), I32), _WORDS.count
        )
        others = read(builder, many, builder.add(j, j.type(_WORDS.count * word)), _WORDS)
        differing = builder.bitcast(builder.xor(own, others), kind)
        total = builder.add(total, call(builder, "ctpop", differing))
    while total.type != _WORDS:
        total = _add_neighbours(builder, total)
    return builder.sitofp(total, _FLOATS)


@vector_operation(REGISTER, MEMORY, REGISTER)
def take(builder: Any, data: Any, indices: Any) -> Any:
    """take(array, v): array[v.astype(int)], for any bits in the array."""
    return read_each(builder, data, builder.fptosi(indices, _WORDS), FLOAT)


def _byte(builder: Any, words: Any, index: int) -> Any:
    """One byte of each word, as a float that is too large by _BYTE_BIAS."""
    byte = builder.and_(builder.lshr(words, constant(_WORDS, 8 * index)), constant(_WORDS, 255))
    if not ARM:
        return builder.sitofp(byte, _FLOATS)
    return builder.bitcast(builder.or_(byte, constant(_WORDS, 0x4B00_0000)), _FLOATS)


@vector_operation(types.UniTuple(REGISTER, 3), types.UniTuple(REGISTER, 2), REGISTER, REGISTER)
def pixel_and_shares(builder: Any, layout: Any, x: Any, y: Any) -> Any:
    """pixel_and_shares((start, width), x, y): where the pixel of x, y >= 0 is, and their fractions.

    Each lane has its own picture. `start`, `width` and the first result are words.
    """
    start, width = (builder.bitcast(builder.extract_value(layout, i), _WORDS) for i in range(2))
    column, row = builder.fptosi(x, _WORDS), builder.fptosi(y, _WORDS)
    at = builder.add(builder.add(start, column), builder.mul(row, width))
    across = builder.fsub(x, builder.sitofp(column, _FLOATS))
    down = builder.fsub(y, builder.sitofp(row, _FLOATS))
    return cgutils.pack_array(builder, [builder.bitcast(at, _FLOATS), across, down])


@vector_operation(REGISTER, types.uint16[::1], MEMORY, types.intp)
def bilinear(builder: Any, data: Any, places: Any, index: Any) -> Any:
    """bilinear(pixels, places, i): the samples at the three `pixel_and_shares` from places[i] on.

    An element of `pixels` is a pixel's byte, and above it that of the pixel below. The element to
    the right is read even for no share.
    """
    places = builder.gep(places, [index])
    corners = read_listed(builder, data, places, I32, REGISTER_LANES)
    across, down = (read(builder, places, I32(n * REGISTER_LANES), _FLOATS) for n in (1, 2))

    def along_row(row: int) -> Any:
        left, right = _byte(builder, corners, row), _byte(builder, corners, row + 2)
        unbiased = builder.fsub(left, constant(_FLOATS, _BYTE_BIAS))
        return builder.fadd(unbiased, builder.fmul(across, builder.fsub(right, left)))

    upper, lower = along_row(0), along_row(1)
    return builder.fadd(upper, builder.fmul(down, builder.fsub(lower, upper)))


@vector_operation(REGISTER, REGISTER, REGISTER)
def pack_pair(builder: Any, a: Any, b: Any) -> Any:
    """pack_pair(a, b): both as int16, rounded towards zero, in the order of `add_pair_products`."""
    a, b = (builder.fptosi(each, _WORDS) for each in (a, b))
    if ARM:  # all of a, then all of b
        both = builder.trunc(shuffle(builder, a, b, range(_HALVES.count)), _HALVES)
    else:  # a word has one of each
        low = builder.and_(a, constant(_WORDS, 0xFFFF))
        both = builder.or_(low, builder.shl(b, constant(_WORDS, 16)))
    return builder.bitcast(both, _FLOATS)


@vector_operation(
    types.UniTuple(REGISTER, 4), types.UniTuple(REGISTER, 4), REGISTER, types.int32[::1], types.intp
)
def add_pair_products(builder: Any, totals: Any, pair: Any, weights: Any, i: Any) -> Any:
    """add_pair_products(totals, pair, weights, i): the words totals[k] + pair . weights[i + k].

    A weight is two int16. LLVM finds x86's one instruction for this, and NEON's that multiply by
    one lane of a register.
    """
    pair, count = builder.bitcast(pair, _HALVES), REGISTER_LANES
    for k in range(4):
        if ARM:
            all_four = read(builder, weights, i, ir.VectorType(I16, 8))
            parts = [shuffle(builder, pair, pair, range(at, at + count)) for at in (0, count)]
            own = [shuffle(builder, all_four, all_four, [2 * k + n] * count) for n in range(2)]
            first, second = (
                builder.mul(builder.sext(a, _WORDS), builder.sext(b, _WORDS))
                for a, b in zip(parts, own, strict=True)
            )
            total = builder.bitcast(builder.extract_value(totals, k), _WORDS)
            total = builder.add(builder.add(total, first), second)
        else:
            own = everywhere(builder, read(builder, weights, builder.add(i, i.type(k)), I32), count)
            wide = ir.VectorType(I32, 2 * count)
            both = builder.mul(
                *(builder.sext(builder.bitcast(f, _HALVES), wide) for f in (pair, own))
            )
            even, odd = (shuffle(builder, both, both, range(n, 2 * count, 2)) for n in range(2))
            total = builder.bitcast(builder.extract_value(totals, k), _WORDS)
            total = builder.add(total, builder.add(even, odd))
        totals = builder.insert_value(totals, builder.bitcast(total, _FLOATS), k)
    return totals


@vector_operation(REGISTER, REGISTER, types.UniTuple(REGISTER, 4))
def append_signs(builder: Any, bits: Any, words: Any) -> Any:
    """append_signs(bits, words): bits << 1 | (word < 0), for each of four words in turn."""
    bits = builder.bitcast(bits, _WORDS)
    for k in range(4):
        word = builder.bitcast(builder.extract_value(words, k), _WORDS)
        signs = builder.lshr(word, constant(_WORDS, 31))
        bits = builder.or_(builder.shl(bits, constant(_WORDS, 1)), signs)
    return builder.bitcast(bits, _FLOATS)
