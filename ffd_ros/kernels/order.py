"""Comparing floats by their bits."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from ffd_ros.kernels.simd import FLOATS, LANES, VECTOR, vector_operation


@vector_operation(VECTOR, VECTOR, VECTOR)
def positive_maximum(builder: Any, a: Any, b: Any) -> Any:
    """positive_maximum(a, b): the larger in each lane if that is above zero, else either.

    It runs on the integer units, and so beside `minimum` instead of after it.
    """
    a, b = (builder.bitcast(v, ir.VectorType(ir.IntType(32), LANES)) for v in (a, b))
    return builder.bitcast(builder.select(builder.icmp_signed(">", a, b), a, b), FLOATS)
