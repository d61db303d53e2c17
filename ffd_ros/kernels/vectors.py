"""The types of vectors, and how an operation on them is defined.

Numba's automatic vectoriser cannot keep neighbouring pixels in registers or turn comparisons into
bit masks, and it gives up silently. The operations of this package emit LLVM's vector instructions
instead, which become AVX-512, AVX2, SSE or NEON on the machine at hand. Only this package knows
which that is. No operation checks bounds.
"""

from __future__ import annotations

import ctypes
import operator
import platform
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import lower_builtin, models, register_model, type_callable

#: Annotation for a vector inside a kernel; vectors do not exist in Python.
Vector = Any


def _instruction_sets() -> tuple[bool, bool]:
    """Whether Numba compiles for AVX2 with F16C, and for AVX-512. A name may imply the first."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    features = codegen.get_host_cpu_features() if features is None else features
    implied = not features and str(name).startswith(("haswell", "x86-64-v3", "x86-64-v4", "znver"))
    listed = set(features.split(","))
    return implied or {"+avx2", "+f16c"} <= listed, "+avx512f" in listed


ARM = platform.machine() in ("aarch64", "arm64")
AVX2, AVX512 = _instruction_sets()

#: The lanes of a vector whose lanes are neighbouring pixels.
LANES = 16
#: The lanes of a vector of floats of which at least sixteen fit into the processor's registers.
#: A kernel that keeps many sums takes these, or it would spend its time on the stack.
REGISTER_LANES = 16 if AVX512 else 8
#: The int16 in one register.
SHORT_LANES = 8 if ARM else 2 * REGISTER_LANES

FLOAT, I16, I32 = ir.FloatType(), ir.IntType(16), ir.IntType(32)


class VectorType(types.Type):
    """So many lanes of one LLVM type. As an operation's argument, the class stands for any."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.ir = ir.VectorType(element, lanes)
        super().__init__(name=f"{element}x{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.ir)


VECTOR, SHORTS = VectorType(FLOAT, LANES), VectorType(I16, LANES)
REGISTER, PRODUCTS = VectorType(FLOAT, REGISTER_LANES), VectorType(I32, LANES // 2)
QUAD, SHORT_REGISTER = VectorType(FLOAT, 4), VectorType(I16, SHORT_LANES)


def aligned_empty(count: int, dtype: type = np.float32) -> np.ndarray:
    """An array that starts on a cache line, so that no whole vector of it straddles two."""
    return _aligned_part(np.empty(count + 64, dtype), count)


def aligned_zeros(count: int, dtype: type = np.float32) -> np.ndarray:
    """The same, filled with zeros."""
    return _aligned_part(np.zeros(count + 64, dtype), count)


def _aligned_part(memory: np.ndarray, count: int) -> np.ndarray:
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # faster than NumPy's ways
    start = -address % 64 // memory.itemsize
    return memory[start : start + count]


def alike(*given: Any) -> VectorType:
    """As an operation's result: the type of its first vector."""
    return next(kind for kind in given if isinstance(kind, VectorType))


def vector_operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function of these Numba types that kernels can call.

    An argument may be a class of types, and the result a function of the types that are given.
    An array reaches `emit` as a pointer.
    """

    def signature_for(*given: Any) -> Any:
        pairs = zip(given, arguments, strict=True)
        kinds = [own if isinstance(wanted, type) else wanted for own, wanted in pairs]
        return (result if isinstance(result, types.Type) else result(*kinds))(*kinds)

    # Numba reads the number of arguments from a function's own signature.
    typers = [
        lambda a: signature_for(a),
        lambda a, b: signature_for(a, b),
        lambda a, b, c: signature_for(a, b, c),
        lambda a, b, c, d: signature_for(a, b, c, d),
        lambda a, b, c, d, e: signature_for(a, b, c, d, e),
    ]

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

        type_callable(operation)(lambda context: typers[len(arguments) - 1])
        lower_builtin(operation, *arguments)(lower)
        operation.__doc__ = emit.__doc__
        return operation

    return define


def lanewise(count: int) -> Callable[[Callable[..., Any]], Any]:
    """`vector_operation` for so many vectors of any one type, which is also the result's."""
    return vector_operation(alike, *[VectorType] * count)


def holds_floats(vector: Any) -> bool:
    """Whether an emitted vector is of floats, and not of integers."""
    return bool(vector.type.element == FLOAT)


def lanes_of(element: Any, like: Any) -> Any:
    """The LLVM type with as many lanes of `element` as an emitted vector has."""
    return ir.VectorType(element, like.type.count)


def constant(kind: Any, value: float) -> Any:
    """A vector of an LLVM type, with this in every lane."""
    return kind([value] * kind.count)


def everywhere(builder: Any, value: Any, lanes: int) -> Any:
    """Emit the vector that has one value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, I32(0))
    return shuffle(builder, first, first, [0] * lanes)


def shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    """Emit the vector of these lanes, counted through `first` and on through `second`."""
    order = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(order))(order))


def opaque(builder: Any, vector: Any) -> Any:
    """Emit a register of int16 that LLVM cannot rewrite. For AVX2, it would choose slower code."""
    if AVX512 or not AVX2:
        return vector
    same = builder.asm(ir.FunctionType(vector.type, [vector.type]), "", "=x,0", [vector], False)
    same.attributes.add("readnone")
    return same


def read(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    """Emit a load of an LLVM type from data[index] on."""
    return builder.load(builder.bitcast(builder.gep(data, [index]), kind.as_pointer()), align=1)


def read_listed(builder: Any, data: Any, indices: Any, element: Any, lanes: int) -> Any:
    """Emit a load for each lane, at so many 32-bit indices that lie side by side in memory."""
    indices = builder.bitcast(indices, I32.as_pointer())
    vector = ir.VectorType(element, lanes)(ir.Undefined)
    for place in map(I32, range(lanes)):
        index = builder.zext(builder.load(builder.gep(indices, [place])), ir.IntType(64))
        vector = builder.insert_element(vector, read(builder, data, index, element), place)
    return vector


def read_each(builder: Any, data: Any, indices: Any, element: Any) -> Any:
    """Emit a load for each lane, which most processors do as fast as their gather instruction.

    The indices go through the stack: a load is cheaper than moving a lane out of a vector. The
    empty assembly keeps LLVM from undoing that.
    """
    with builder.goto_entry_block():
        stack = builder.alloca(indices.type)
    builder.store(indices, stack)
    stack = builder.bitcast(stack, I32.as_pointer())
    builder.asm(ir.FunctionType(ir.VoidType(), [stack.type]), "", "r,~{memory}", [stack], True)
    return read_listed(builder, data, stack, element, indices.type.count)


def call(builder: Any, name: str, *values: Any, result: Any = None) -> Any:
    """Emit one of LLVM's intrinsics for vectors like the first. `result` is another type's."""
    kind = values[0].type
    suffix = f"v{kind.count}{'f32' if kind.element == FLOAT else kind.element}"
    signature = ir.FunctionType(result or kind, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def call_x86(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit one of LLVM's intrinsics for x86."""
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.{name}")
    return builder.call(function, values)


def _define_operator(function: Any, of_floats: str, of_integers: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, of_floats if holds_floats(values[0]) else of_integers)(*values)

    type_callable(function)(
        lambda context: lambda a, b: a if isinstance(a, VectorType) and a == b else None
    )
    lower_builtin(function, VectorType, VectorType)(lower)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", "sdiv")
