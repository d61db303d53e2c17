"""A file that a parameter names, such as a mask or a calibration."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class ParameterFile(Generic[T]):
    """Reads the file when the parameter is set, so that no frame has to."""

    def __init__(self, read: Callable[[str], T]) -> None:
        """`read` raises ValueError for a file that is not of its kind."""
        self._read = read
        self._load = functools.lru_cache(maxsize=2)(read)

    def check(self, path: str) -> None:
        """Read the file anew, or raise ValueError."""
        if path:
            self._read(path)  # before the cache is cleared, so that a refusal changes nothing
            self._load.cache_clear()
            self._load(path)

    def content(self, path: str) -> T | None:
        """What was read; None if the parameter is empty."""
        return self._load(path) if path else None
