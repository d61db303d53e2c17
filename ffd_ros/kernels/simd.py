"""The basic operations on `vectors`: loads and stores, arithmetic, comparisons and windows."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ffd_ros.kernels.vectors import (
    ARM,
    FLOAT,
    I16,
    I32,
    LANES,
    QUAD,
    REGISTER,
    SHORTS,
    VECTOR,
    VectorType,
    call,
    everywhere,
    holds_floats,
    lanes_of,
    lanewise,
    opaque,
    read,
    shuffle,
    vector_operation,
)

MEMORY = types.float32[::1]


def of_memory(array: Any, *_: Any) -> VectorType:
    """As an operation's result: 16 elements of an array of float32, or of 16-bit integers."""
    return VECTOR if array.dtype == types.float32 else SHORTS


@vector_operation(of_memory, types.Array, types.intp)
def load(builder: Any, data: Any, index: Any) -> Any:
    """load(array, i): array[i : i + 16]."""
    return read(builder, data, index, ir.VectorType(data.type.pointee, LANES))


@vector_operation(REGISTER, types.Array, types.intp)
def load_register(builder: Any, data: Any, index: Any) -> Any:
    """load_register(array, i): array[i : i + REGISTER_LANES], of floats."""
    return read(builder, data, index, REGISTER.ir)


@vector_operation(types.void, types.Array, types.intp, VectorType)
def store(builder: Any, data: Any, index: Any, vector: Any) -> None:
    """store(array, i, v): array[i : i + len(v)] = v."""
    address = builder.bitcast(builder.gep(data, [index]), vector.type.as_pointer())
    builder.store(vector, address, align=1)


@vector_operation(types.void, types.Array, types.intp)
def prefetch(builder: Any, data: Any, index: Any) -> None:
    """prefetch(array, i): start bringing array[i] into the cache. Any i is harmless."""
    address = builder.bitcast(builder.gep(data, [index]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
    builder.call(function, [address, I32(0), I32(3), I32(1)])  # to read, to keep, and data


@vector_operation(QUAD, types.Array, types.intp)
def load_quad(builder: Any, data: Any, index: Any) -> Any:
    """load_quad(array, i): array[i : i + 4], as floats."""
    quad = read(builder, data, index, ir.VectorType(data.type.pointee, 4))
    return quad if holds_floats(quad) else builder.sitofp(quad, QUAD.ir)


@vector_operation(types.UniTuple(VECTOR, 3), MEMORY, types.intp)
def load_transposed(builder: Any, data: Any, index: Any) -> Any:
    """load_transposed(array, i): the first, second and third floats of the 16 quads from i on.

    Lane 4 a + b is of quad 4 b + a, so that no float has to leave its 128 bits.
    """

    def within_quads(first: Any, second: Any, *order: int) -> Any:
        places = [at % 4 + LANES * (at // 4) for at in order]
        return shuffle(builder, first, second, (q + at for q in range(0, 16, 4) for at in places))

    start = builder.gep(data, [index])
    a, b, c, d = (read(builder, start, I32(at), VECTOR.ir) for at in range(0, 4 * LANES, LANES))
    low = within_quads(a, b, 0, 4, 1, 5), within_quads(c, d, 0, 4, 1, 5)
    high = within_quads(a, b, 2, 6, 3, 7), within_quads(c, d, 2, 6, 3, 7)
    columns = within_quads(*low, 0, 1, 4, 5), within_quads(*low, 2, 3, 6, 7)
    return cgutils.pack_array(builder, [*columns, within_quads(*high, 0, 1, 4, 5)])


@vector_operation(types.float32, VectorType)
def total(builder: Any, vector: Any) -> Any:
    """total(v): the sum of its floats."""
    while (half := vector.type.count // 2) > 0:
        low, high = (shuffle(builder, vector, vector, range(at, at + half)) for at in (0, half))
        vector = builder.fadd(low, high)
    return builder.extract_element(vector, I32(0))


@vector_operation(types.float32, VectorType, types.intp)
def lane(builder: Any, vector: Any, index: Any) -> Any:
    """lane(v, i): v[i], of floats."""
    return builder.extract_element(vector, index)


@vector_operation(VECTOR, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """splat(x): x in each of 16 lanes."""
    return everywhere(builder, value, LANES)


@vector_operation(REGISTER, types.float32)
def splat_register(builder: Any, value: Any) -> Any:
    """splat_register(x): x in each of REGISTER_LANES lanes."""
    return everywhere(builder, value, REGISTER.ir.count)


@lanewise(3)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """multiply_add(a, b, c): a * b + c, fused where the processor can."""
    return call(builder, "fmuladd", a, b, c)


@lanewise(1)
def absolute(builder: Any, vector: Any) -> Any:
    """absolute(v): the magnitude in each lane."""
    return call(builder, "fabs", vector)


@lanewise(1)
def square_root(builder: Any, vector: Any) -> Any:
    """square_root(v): the root in each lane."""
    return call(builder, "sqrt", vector)


def _compare(builder: Any, relation: str, a: Any, b: Any) -> Any:
    return (builder.fcmp_ordered if holds_floats(a) else builder.icmp_signed)(relation, a, b)


@lanewise(2)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """maximum(a, b): the larger in each lane; b where a is NaN."""
    if ARM and holds_floats(a):  # NEON has one instruction for this, and x86 for the other form
        return call(builder, "maxnum", a, b)
    return builder.select(_compare(builder, ">", a, b), a, b)


@lanewise(2)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """minimum(a, b): the smaller in each lane; b where a is NaN."""
    if ARM and holds_floats(a):
        return call(builder, "minnum", a, b)
    return builder.select(_compare(builder, "<", a, b), a, b)


@lanewise(4)
def where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """where_less(a, b, then, otherwise): np.where(a < b, then, otherwise), for any bits."""
    return builder.select(_compare(builder, "<", a, b), then, otherwise)


@vector_operation(types.int64, VectorType, VectorType)
def at_least(builder: Any, a: Any, b: Any) -> Any:
    """at_least(a, b): an integer whose bit i of 16 says whether a[i] >= b[i]; not so for NaN."""
    flags = _compare(builder, ">=", a, b)
    if ARM:  # NEON has no instruction for it, and older LLVMs would take the lanes one by one
        places = SHORTS.ir([1 << place for place in range(LANES)])
        bits = builder.and_(builder.sext(flags, SHORTS.ir), places)
        low, high = (shuffle(builder, bits, bits, range(at, at + 8)) for at in (0, 8))
        bits = call(builder, "aarch64.neon.uaddv.i32", builder.or_(low, high), result=I32)
        return builder.zext(builder.trunc(bits, I16), ir.IntType(64))
    return builder.zext(builder.bitcast(flags, I16), ir.IntType(64))


@vector_operation(types.int64, types.int64)
def first_lane(builder: Any, bits: Any) -> Any:
    """first_lane(bits): the position of the lowest set bit."""
    return builder.cttz(bits, ir.IntType(1)(0))


@lanewise(1)
def reverse(builder: Any, vector: Any) -> Any:
    """reverse(v): v[::-1]."""
    return shuffle(builder, vector, vector, reversed(range(vector.type.count)))


@vector_operation(REGISTER, types.intp)
def load_eight_bytes(builder: Any, address: Any) -> Any:
    """load_eight_bytes(address): as floats, which a wider register holds more than once."""
    kind = ir.VectorType(ir.IntType(8), 8)
    eight = builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)
    lanes = (place % 8 for place in range(REGISTER.ir.count))
    return builder.uitofp(shuffle(builder, eight, eight, lanes), REGISTER.ir)


def byte_loader(step: int, offset: int) -> Any:
    """Make load_bytes(address): as floats, the bytes at address + offset + step * (0..15).

    It reads all of the 16 * step bytes.
    """

    @vector_operation(VECTOR, types.intp)
    def load_bytes(builder: Any, address: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), step * LANES)
        block = builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)
        chosen = shuffle(builder, block, block, range(offset, step * LANES, step))
        return builder.uitofp(chosen, lanes_of(FLOAT, chosen))

    return load_bytes


def window(shift: int) -> Any:
    """Make window(before, here, after): the 16 lanes that start `shift` lanes into `here`."""

    @lanewise(3)
    def shifted(builder: Any, before: Any, here: Any, after: Any) -> Any:
        first, second = (before, here) if shift < 0 else (here, after)
        start, half = shift + LANES * (shift < 0), LANES // 2
        if holds_floats(here) or shift % half == 0:
            return shuffle(builder, first, second, range(start, start + LANES))
        # AVX2 shifts int16 quickly only within the halves of a register.
        middle = opaque(builder, shuffle(builder, first, second, range(half, half + LANES)))
        first, second = (first, middle) if start < half else (middle, second)
        places = range(start % half, start % half + half)
        low = [place if place < half else place + half for place in places]
        return shuffle(builder, first, second, low + [place + half for place in low])

    return shifted


@intrinsic
def pointer(typing_context: Any, address: Any, element: Any) -> Any:
    """pointer(address, np.uint8): memory at this address, indexable as that type."""
    result = types.CPointer(element.instance_type)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(result))

    return result(types.intp, element), lower
