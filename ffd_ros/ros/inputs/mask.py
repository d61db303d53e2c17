"""The parameter `mask`."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ffd_ros.images.masks import MaskFile


class MaskInput:
    """Reads the file when the parameter is set, so that no frame has to."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._load = functools.lru_cache(maxsize=2)(MaskFile)

    def check(self, path: str) -> None:
        """Read the file anew; ValueError if it is no mask."""
        if path:
            MaskFile(path)  # before the cache is cleared, so that a refusal changes nothing
            self._load.cache_clear()
            self._load(path)

    def fitted(self, path: str, width: int, height: int) -> np.ndarray | None:
        """The mask for an image of this size; None without a path."""
        if not path:
            return None
        mask = self._load(path)
        if mask.size != (width, height):
            self._warn(f"mask of {mask.size[0]}x{mask.size[1]} is stretched to {width}x{height}")
        return mask.fit(width, height)
