"""Vectors of int16, which hold twice as many pixels a register as floats do.

Some operations take floats too, so that one kernel can be compiled for both.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from ffd_ros.kernels.simd import of_memory
from ffd_ros.kernels.vectors import (
    ARM,
    AVX2,
    AVX512,
    FLOAT,
    I16,
    I32,
    LANES,
    PRODUCTS,
    SHORT_REGISTER,
    SHORTS,
    VECTOR,
    VectorType,
    call,
    call_x86,
    constant,
    everywhere,
    holds_floats,
    lanes_of,
    lanewise,
    opaque,
    read,
    shuffle,
    vector_operation,
)

#: The int16 that stands for an intensity of 1. A byte's step is a whole number of counts.
WHITE = 255 << 7
_ONE = 1 << 15  # of a share
_LEAST_TAP = 0.01
_TOWARDS_ZERO = 3
_WIDE = ir.VectorType(I32, LANES)


def _instruction(builder: Any, x86: str, neon: str, a: Any, b: Any) -> Any:
    """Emit an instruction that LLVM does not always find by itself; None if there is none."""
    if ARM:
        halves = ([shuffle(builder, v, v, range(at, at + 8)) for v in (a, b)] for at in (0, 8))
        low, high = (call(builder, f"aarch64.neon.{neon}", *half) for half in halves)
        return shuffle(builder, low, high, range(LANES))
    if AVX2:
        return call_x86(builder, f"avx2.{x86}", SHORTS.ir, a, b)
    return None


def _rounded(builder: Any, wide: Any, shift: int) -> Any:
    wide = builder.add(wide, constant(_WIDE, 1 << shift - 1))
    return builder.trunc(builder.ashr(wide, constant(_WIDE, shift)), SHORTS.ir)


def _mean(builder: Any, a: Any, b: Any) -> Any:
    """Of lanes that are not negative, rounded up."""
    return _instruction(builder, "pavg.w", "urhadd", a, b) or _rounded(
        builder, builder.add(builder.zext(a, _WIDE), builder.zext(b, _WIDE)), 1
    )


def _blend(builder: Any, start: Any, end: Any, share: Any) -> Any:
    """Emit start + (end - start) * share / 2^15, rounded."""
    change = builder.sub(end, start)
    part = _instruction(builder, "pmul.hr.sw", "sqrdmulh", change, share) or _rounded(
        builder, builder.mul(builder.sext(change, _WIDE), builder.sext(share, _WIDE)), 15
    )
    return builder.add(start, part)


def _towards(builder: Any, start: Any, end: Any, share: float) -> Any:
    if share in (0.5, 0.25):
        middle = _mean(builder, start, end)
        return middle if share == 0.5 else _mean(builder, start, middle)
    return _blend(builder, start, end, constant(SHORTS.ir, round(share * _ONE)))


def five_taps(centre: float, near: float, far: float) -> tuple[Any, Any]:
    """Make down(a, b, c, d, e) and across(a, b, c, d, e), which together filter both axes.

    Opposite taps are added first, so that a flipped image gives the same bits. With floats, `down`
    leaves out the far tap's factor, which saves a product, and `across` makes up for it. With int16
    each is a weighted mean, which cannot overflow, and a far tap that is next to nothing is left
    out. Three times its weight on the near tap then passes fine blobs as it would.
    """

    def weighted_mean(builder: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        if far < _LEAST_TAP:
            return _towards(builder, c, _mean(builder, b, d), 2 * (near + 3 * far))
        rest = _towards(builder, c, _mean(builder, a, e), 2 * far / (centre + 2 * far))
        return _towards(builder, rest, _mean(builder, b, d), 2 * near / (centre + 2 * (near + far)))

    def make(gain: float) -> Any:
        @lanewise(5)
        def weigh(builder: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
            if not holds_floats(c):
                return weighted_mean(builder, a, b, c, d, e)
            total = builder.fadd(a, e)
            if gain != 1 / far:
                total = builder.fmul(constant(c.type, far * gain), total)
            for tap, value in ((near, builder.fadd(b, d)), (centre, c)):
                total = call(builder, "fmuladd", constant(c.type, tap * gain), value, total)
            return total

        return weigh

    return make(1 / far), make(far)


@lanewise(2)
def halfway(builder: Any, a: Any, b: Any) -> Any:
    """halfway(a, b): (a + b) / 2. Int16 must not be negative, and are rounded up."""
    if holds_floats(a):
        return builder.fmul(builder.fadd(a, b), constant(a.type, 0.5))
    return _mean(builder, a, b)


@vector_operation(types.boolean, types.Array)
def has_floats(builder: Any, data: Any) -> Any:
    """has_floats(array): whether it is of floats and not of int16. It is known when compiling."""
    return ir.IntType(1)(data.type.pointee == FLOAT)


@vector_operation(SHORTS, VectorType)
def ranks_of(builder: Any, vector: Any) -> Any:
    """ranks_of(v): of int16 the magnitude, and of floats the sign and 15 bits of the magnitude.

    Unless both floats are negative, `maximum` takes the higher one's rank. See also `lower_rank`.
    """
    if not holds_floats(vector):
        is_negative = builder.icmp_signed("<", vector, constant(vector.type, 0))
        return builder.select(is_negative, builder.neg(vector), vector)
    if AVX512:  # on x86 half precision costs the same as the upper bits, and ties less often
        rest = I32(_TOWARDS_ZERO), constant(SHORTS.ir, 0), I16(-1)
        return call_x86(builder, "avx512.mask.vcvtps2ph.512", SHORTS.ir, vector, *rest)
    if AVX2:
        eights = (shuffle(builder, vector, vector, range(at, at + 8)) for at in (0, 8))
        kind, mode = ir.VectorType(I16, 8), I32(_TOWARDS_ZERO)
        low, high = (call_x86(builder, "vcvtps2ph.256", kind, each, mode) for each in eights)
        return shuffle(builder, low, high, range(LANES))
    halves = builder.bitcast(vector, ir.VectorType(I16, 2 * LANES))
    return shuffle(builder, halves, halves, range(1, 2 * LANES, 2))


@lanewise(2)
def lower_rank(builder: Any, a: Any, b: Any) -> Any:
    """lower_rank(a, b): of the ranks of two floats, the lower one's.

    That holds unless both are positive. The lowest float has the highest bits, taken without sign.
    """
    return builder.select(builder.icmp_unsigned(">", a, b), a, b)


@vector_operation(SHORT_REGISTER, types.Array, types.intp)
def load_short_register(builder: Any, data: Any, index: Any) -> Any:
    """load_short_register(array, i): array[i : i + SHORT_LANES]."""
    return read(builder, data, index, SHORT_REGISTER.ir)


@vector_operation(SHORT_REGISTER, SHORTS)
def first_everywhere(builder: Any, vector: Any) -> Any:
    """first_everywhere(v): v[0] in each of SHORT_LANES lanes."""
    return shuffle(builder, vector, vector, [0] * SHORT_REGISTER.ir.count)


@lanewise(4)
def append_equal(builder: Any, bits: Any, value: Any, a: Any, b: Any) -> Any:
    """append_equal(bits, v, a, b): bits << 1 | (v == a or v == b), in each lane."""
    equal = builder.or_(*(builder.icmp_signed("==", value, each) for each in (a, b)))
    return builder.sub(builder.add(bits, bits), builder.sext(equal, bits.type))


@vector_operation(of_memory, types.Array, types.float32)
def splat_intensity(builder: Any, data: Any, value: Any) -> Any:
    """splat_intensity(array, x): x, from -1 to 1, in every lane as that array would hold it."""
    if data.type.pointee != FLOAT:
        value = builder.fptosi(builder.fmul(value, FLOAT(WHITE)), I16)
    return everywhere(builder, value, LANES)


@vector_operation(SHORTS, VECTOR)
def to_shorts(builder: Any, vector: Any) -> Any:
    """to_shorts(v): floats within the range of int16, rounded towards zero."""
    return builder.trunc(builder.fptosi(vector, lanes_of(I32, vector)), SHORTS.ir)


@vector_operation(types.void, types.Array, types.intp, SHORTS)
def store_converted(builder: Any, data: Any, index: Any, vector: Any) -> None:
    """store_converted(array, i, v): array[i : i + 16] = v, for an array of int16 or of floats."""
    vector = builder.sitofp(vector, VECTOR.ir) if data.type.pointee == FLOAT else vector
    address = builder.bitcast(builder.gep(data, [index]), vector.type.as_pointer())
    builder.store(vector, address, align=1)


@vector_operation(SHORTS, types.int16)
def splat_short(builder: Any, value: Any) -> Any:
    """splat_short(n): n in every lane."""
    return everywhere(builder, value, LANES)


@vector_operation(SHORTS, types.float64)
def splat_share(builder: Any, value: Any) -> Any:
    """splat_share(t): a share from 0 to 1, for `blend`."""
    counts = builder.fptosi(builder.fmul(value, value.type(_ONE - 1)), I16)
    return everywhere(builder, counts, LANES)


@vector_operation(SHORTS, SHORTS, SHORTS, SHORTS)
def blend(builder: Any, start: Any, end: Any, share: Any) -> Any:
    """blend(a, b, t): a + t * (b - a), rounded."""
    return _blend(builder, start, end, share)


@vector_operation(SHORTS, SHORTS, types.intp)
def keep_first(builder: Any, vector: Any, count: Any) -> Any:
    """keep_first(v, n): v in the first n lanes, and 0 in the others."""
    limit = everywhere(builder, builder.trunc(count, I16), LANES)
    chosen = builder.icmp_signed("<", SHORTS.ir(list(range(LANES))), limit)
    return builder.and_(vector, builder.sext(chosen, SHORTS.ir))


@vector_operation(PRODUCTS, types.intp)
def no_products(builder: Any, _: Any) -> Any:
    """no_products(0): the sum to start `add_products` from."""
    return constant(PRODUCTS.ir, 0)


@vector_operation(PRODUCTS, PRODUCTS, SHORTS, SHORTS)
def add_products(builder: Any, sums: Any, a: Any, b: Any) -> Any:
    """add_products(sums, a, b): two of the products a * b are added to each int32 of `sums`."""
    if AVX2:
        return builder.add(sums, call_x86(builder, "avx2.pmadd.wd", PRODUCTS.ir, a, b))
    for lanes in (range(8), range(8, 16)) if ARM else (range(0, 16, 2), range(1, 16, 2)):
        factors = (builder.sext(shuffle(builder, v, v, lanes), PRODUCTS.ir) for v in (a, b))
        sums = builder.add(sums, builder.mul(*factors))
    return sums


@vector_operation(lambda given: types.UniTuple(types.float64, given.count), types.UniTuple)
def totals(builder: Any, many: Any) -> Any:
    """totals((a, b, ...)): the total of each of these sums of products."""

    def neighbours(a: Any, b: Any) -> Any:  # in the order that both x86 and NEON are quick at
        even = 0, 2, 8, 10, 4, 6, 12, 14
        return builder.fadd(*(shuffle(builder, a, b, (at + k for at in even)) for k in range(2)))

    count, floats = many.type.count, ir.VectorType(FLOAT, LANES // 2)
    sums = [builder.sitofp(builder.extract_value(many, k), floats) for k in range(count)]
    result = ir.ArrayType(ir.DoubleType(), count)(ir.Undefined)
    for first in range(0, count, 4):
        a, b, c, d = (sums[min(first + k, count - 1)] for k in range(4))
        halves = neighbours(neighbours(a, b), neighbours(c, d))
        four = builder.fadd(*(shuffle(builder, halves, halves, range(k, k + 4)) for k in (0, 4)))
        for k in range(min(4, count - first)):
            total = builder.fpext(builder.extract_element(four, I32(k)), ir.DoubleType())
            result = builder.insert_value(result, total, first + k)
    return result


@vector_operation(types.void, types.intp, VectorType)
def store_bytes(builder: Any, address: Any, vector: Any) -> None:
    """store_bytes(address, v): the low byte of each lane."""
    kind = lanes_of(ir.IntType(8), vector)
    low_bytes = builder.trunc(opaque(builder, vector), kind)
    builder.store(low_bytes, builder.inttoptr(address, kind.as_pointer()), 1)
