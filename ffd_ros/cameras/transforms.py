"""Which optical frames are in one place."""

from __future__ import annotations

import re

# A depth camera measures from its (left) infrared camera, but drivers give the two a frame each.
_INFRARED = re.compile(r"(?<![^_/])(infra1?|left_ir|ir)(?=_|$)")


def same_place(image_frame: str, depth_frame: str) -> bool:
    """Whether two optical frames are one, as far as their names tell."""
    image, depth = image_frame.lstrip("/"), depth_frame.lstrip("/")
    found = list(_INFRARED.finditer(image))
    return depth in (image, *(f"{image[: m.start()]}depth{image[m.end() :]}" for m in found))
