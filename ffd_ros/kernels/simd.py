"""A vector of 16 float32 lanes for Numba.

Numba's automatic vectoriser cannot keep neighbouring pixels in registers or turn comparisons into
bit masks, and it gives up silently. These few operations emit LLVM's target-independent vector
instructions instead, which become AVX-512, AVX2, SSE or NEON on the machine at hand.
No operation checks bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

#: Annotation for a vector inside a kernel; vectors do not exist in Python.
Vector = Any

_I32 = ir.IntType(32)
FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


def vector_operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function of these Numba types that kernels can call."""

    def define(emit: Callable[..., Any]) -> Any:
        def operation() -> None:
            raise TypeError(f"{emit.__name__} exists only in compiled code")

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else value

        typed = result(*arguments)
        typers = [
            lambda a: typed,
            lambda a, b: typed,
            lambda a, b, c: typed,
            lambda a, b, c, d: typed,
        ]
        type_callable(operation)(lambda context: typers[len(arguments) - 1])
        lower_builtin(operation, *arguments)(lower)
        operation.__doc__ = emit.__doc__
        return operation

    return define


def shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    """Emit the vector of these lanes, counted through `first` and on through `second`."""
    order = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(order))(order))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(FLOATS, [FLOATS] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, vectors)


def _address(builder: Any, data: Any, index: Any, kind: Any = FLOATS) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


MEMORY = types.float32[::1]


@vector_operation(VECTOR, MEMORY, types.intp)
def load(builder: Any, data: Any, index: Any) -> Any:
    """load(array, i): array[i : i + 16]."""
    return builder.load(_address(builder, data, index), align=4)


@vector_operation(types.void, MEMORY, types.intp, VECTOR)
def store(builder: Any, data: Any, index: Any, vector: Any) -> None:
    """store(array, i, v): array[i : i + 16] = v."""
    builder.store(vector, _address(builder, data, index), align=4)


@vector_operation(VECTOR, MEMORY, types.intp, types.intp, types.intp)
def load_patch(builder: Any, data: Any, top: Any, middle: Any, bottom: Any) -> Any:
    """load_patch(array, i, j, k): a 3x3 patch from three row starts; [r, c] is in lane 4 r + c."""
    quad = ir.VectorType(ir.FloatType(), 4)
    a, b, c = (
        builder.load(_address(builder, data, index, quad), align=4)
        for index in (top, middle, bottom)
    )
    halves = shuffle(builder, a, b, range(8)), shuffle(builder, c, c, range(8))
    return shuffle(builder, *halves, range(LANES))


#: The lanes of a patch that hold its nine pixels, as a bit mask.
PATCH_LANES = 0b0111_0111_0111


@vector_operation(VECTOR, MEMORY, types.intp, types.intp)
def gather(builder: Any, data: Any, index: Any, stride: Any) -> Any:
    """gather(array, i, stride): array[i : i + 16 * stride : stride]."""
    vector = FLOATS(ir.Undefined)
    for place in range(LANES):
        at = builder.add(index, builder.mul(stride, stride.type(place)))
        vector = builder.insert_element(vector, builder.load(builder.gep(data, [at])), _I32(place))
    return vector


@vector_operation(types.float32, VECTOR, types.intp)
def lane(builder: Any, vector: Any, index: Any) -> Any:
    """lane(v, i): v[i]."""
    return builder.extract_element(vector, index)


@vector_operation(VECTOR, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """splat(x): x in every lane."""
    first = builder.insert_element(FLOATS(ir.Undefined), value, _I32(0))
    return shuffle(builder, first, first, [0] * LANES)


@vector_operation(VECTOR, VECTOR, VECTOR, VECTOR)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """multiply_add(a, b, c): a * b + c, fused where the processor can."""
    return _call(builder, "fmuladd", a, b, c)


@vector_operation(VECTOR, VECTOR)
def absolute(builder: Any, vector: Any) -> Any:
    """absolute(v): the magnitude in each lane."""
    return _call(builder, "fabs", vector)


@vector_operation(VECTOR, VECTOR)
def square_root(builder: Any, vector: Any) -> Any:
    """square_root(v): the root in each lane."""
    return _call(builder, "sqrt", vector)


@vector_operation(VECTOR, VECTOR, VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """maximum(a, b): the larger in each lane."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@vector_operation(VECTOR, VECTOR, VECTOR)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """minimum(a, b): the smaller in each lane."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@vector_operation(types.int64, VECTOR, VECTOR)
def at_least(builder: Any, a: Any, b: Any) -> Any:
    """at_least(a, b): an integer whose bit i says whether a[i] >= b[i]; not so for NaN."""
    bits = builder.bitcast(builder.fcmp_ordered(">=", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


@vector_operation(types.int64, types.int64)
def first_lane(builder: Any, bits: Any) -> Any:
    """first_lane(bits): the position of the lowest set bit."""
    return builder.cttz(bits, ir.IntType(1)(0))


@vector_operation(VECTOR, VECTOR)
def reverse(builder: Any, vector: Any) -> Any:
    """reverse(v): v[::-1]."""
    return shuffle(builder, vector, vector, range(LANES - 1, -1, -1))


def byte_loader(step: int, offset: int) -> Any:
    """Make load_bytes(address): as floats, the bytes at address + offset + step * (0..15).

    It reads all of the 16 * step bytes.
    """

    @vector_operation(VECTOR, types.intp)
    def load_bytes(builder: Any, address: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), step * LANES)
        block = builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)
        chosen = shuffle(builder, block, block, range(offset, step * LANES, step))
        return builder.uitofp(chosen, FLOATS)

    return load_bytes


def window(shift: int) -> Any:
    """Make window(before, here, after): the 16 lanes that start `shift` lanes into `here`."""

    @vector_operation(VECTOR, VECTOR, VECTOR, VECTOR)
    def shifted(builder: Any, before: Any, here: Any, after: Any) -> Any:
        if shift < 0:
            return shuffle(builder, before, here, range(LANES + shift, 2 * LANES + shift))
        return shuffle(builder, here, after, range(shift, LANES + shift))

    return shifted


@intrinsic
def pointer(typing_context: Any, address: Any, element: Any) -> Any:
    """pointer(address, np.uint8): memory at this address, indexable as that type."""
    result = types.CPointer(element.instance_type)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(result))

    return result(types.intp, element), lower


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: VECTOR if a == b == VECTOR else None)
    lower_builtin(function, VECTOR, VECTOR)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
