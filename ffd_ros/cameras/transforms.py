"""TF's conventions: which transforms count, and which frames are in one place."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

_TOLERANCE = 0.01  # tf2's, of a quaternion's squared length
# A depth camera measures from its (left) infrared camera, but drivers give the two a frame each.
_INFRARED = re.compile(r"(?<![^_/])(infra1?|left_ir|ir)(?=_|$)")


def same_place(image_frame: str, depth_frame: str) -> bool:
    """Whether two optical frames are one, as far as their names tell."""
    image, depth = image_frame.lstrip("/"), depth_frame.lstrip("/")
    found = list(_INFRARED.finditer(image))
    return depth in (image, *(f"{image[: m.start()]}depth{image[m.end() :]}" for m in found))


def transform_fault(parent: str, child: str, values: Sequence[float]) -> str:
    """Why tf2 would ignore a transform, of a position and a quaternion's x y z w; "" if not."""
    if not (parent and child):
        return f"has no {'child' if parent else 'parent'}"
    if parent == child:
        return "has itself as its parent"
    if not all(map(math.isfinite, values)):
        return "holds a number that is not finite"
    length = math.hypot(*values[3:])
    if abs(length * length - 1) >= _TOLERANCE:
        return (
            f"has a quaternion of length {length:.3g}" if length else "has a rotation of all zeros"
        )
    return ""
