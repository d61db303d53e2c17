"""Operations that take a vector's lanes for 32-bit words, and choosing between lanes.

As in `simd`, no operation checks bounds.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ffd_ros.kernels.simd import FLOATS, LANES, VECTOR, shuffle, vector_operation

_I32 = ir.IntType(32)
_WORDS = ir.VectorType(_I32, LANES)


def _splat(builder: Any, word: Any) -> Any:
    first = builder.insert_element(_WORDS(ir.Undefined), word, _I32(0))
    return shuffle(builder, first, first, [0] * LANES)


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
