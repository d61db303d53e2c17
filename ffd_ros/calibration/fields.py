"""The checked values of a calibration file's keys, however those are spelt."""

from __future__ import annotations

import contextlib
import difflib
import math
import re
import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ffd_ros.cameras.lens_names import plain

Numbers = tuple[float, ...]

_ROTATION_TOLERANCE = 0.01  # matrices are often typed in with three decimals
_ALIKE = 0.76  # as proj_matrix is to projection_matrix


class Fields:
    """A mapping whose keys match in any case and with any separators. Errors name the key."""

    def __init__(self, content: Any) -> None:
        if not isinstance(content, dict):
            raise ValueError(f"expected keys with values, not {reprlib.repr(content)}")
        self._content = {str(key): value for key, value in content.items()}
        self._read: set[str] = set()

    def find(self, *names: str) -> str | None:
        """The file's key for any of these names for one thing."""
        wanted = set(map(plain, names))
        keys = [key for key in self._content if plain(key) in wanted]
        for other in keys[1:]:
            if self._content[other] != self._content[keys[0]]:
                raise ValueError(f"{keys[0]} and {other} disagree: keep one of them")
        self._read.update(keys)
        return keys[0] if keys else None

    def value(self, *names: str) -> Any:
        """What the first of these keys holds, or None."""
        return self._content.get(self.find(*names) or "")

    def text(self, *names: str) -> str:
        """A word, or "" if there is none."""
        value = self.value(*names)
        return "" if value is None else str(value).strip()

    def numbers(self, *names: str, count: int = 0, default: Numbers | None = None) -> Numbers:
        """A list, a list of rows, or `data` with `rows` and `cols`. A `count` of 0 takes any."""
        key = self.find(*names)
        if key is not None:
            return parse_numbers(key, self._content[key], count)
        if default is None:
            raise ValueError(f"{names[0]} is missing")
        return default

    def number(self, name: str, default: float | None = None) -> float:
        """One finite number."""
        if not (key := self.find(name)):
            if default is None:
                raise ValueError(f"{name} is missing")
            return default
        text = str(self._content[key])  # YAML 1.1 reads 1e-05 as text
        with contextlib.suppress(ValueError):
            if math.isfinite(number := float(text)):
                return number
        raise ValueError(f"{key} must be one finite number, not {text[:40]!r}")

    def integer(self, *names: str, least: int = 1, default: int | None = None) -> int:
        """A whole number."""
        key = self.find(*names)
        if key is None and default is not None:
            return default
        return parse_integer(key or names[0], self._content[key] if key else "missing", least)

    def size(self, *names: str) -> tuple[int, int]:
        """Width and height from a list of the two."""
        width, height = (parse_integer(names[0], side) for side in self.numbers(*names, count=2))
        return width, height

    def transform(self, *names: str) -> np.ndarray | None:
        """A rigid 4x4 matrix, whose last row may be left out."""
        key = self.find(*names)
        if key is None:
            return None
        values = self.numbers(key)
        if len(values) not in (12, 16) or values[12:] not in ((), (0, 0, 0, 1)):
            raise ValueError(f"{key} must be a 4x4 matrix whose last row is 0 0 0 1")
        rows = np.reshape(values[:12], (3, 4))
        return rigid(key, rows[:, :3], rows[:, 3])

    def refuse_misspelt(self, *optional: tuple[str, ...]) -> None:
        """Raise ValueError if an optional key is absent and an unread key resembles it.

        Each argument holds the alternative names of one key.
        """
        for names in optional:
            unread = {plain(key)[:40]: key for key, _ in self.unread()}
            near = difflib.get_close_matches(plain(names[0]), unread, 1, _ALIKE)
            if near and not self.find(*names):
                raise ValueError(f"{unread[near[0]][:40]} is no known key: is it {names[0]}?")

    def unread_transform(self) -> str:
        """A key that nothing has asked for and that holds a 4x4 transform, or ""."""
        for key, value in self.unread():
            with contextlib.suppress(ValueError):
                if parse_numbers(key, value, 16)[12:] == (0, 0, 0, 1):
                    return key[:40]
        return ""

    def unread(self) -> Iterator[tuple[str, Any]]:
        """The keys that nothing has asked for, with their values."""
        return ((key, value) for key, value in self._content.items() if key not in self._read)


def parse_numbers(key: str, entry: Any, count: int = 0) -> Numbers:
    """The finite numbers that `key` holds."""
    data = entry.get("data") if isinstance(entry, dict) else entry
    try:
        # float() also takes 1e-05, which YAML 1.1 reads as text.
        values = tuple(float(str(value)) for value in _flat(data))
        if not count and isinstance(entry, dict) and "cols" in entry:
            count = int(entry.get("rows", 1)) * int(entry["cols"])
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{key} must hold a list of numbers, not {reprlib.repr(data)}") from None
    if count and len(values) != count:
        raise ValueError(f"{key} must hold {count} numbers, not {len(values)}")
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{key} holds a number that is not finite")
    return values


def _flat(data: Any) -> list[Any]:
    if not isinstance(data, list):
        raise TypeError
    return [item for row in data for item in (_flat(row) if isinstance(row, list) else [row])]


def parse_integer(key: str, value: Any, least: int = 1) -> int:
    """The whole number that `key` holds."""
    digits = re.fullmatch(r"\+?([0-9]{1,9})(\.0*)?", str(value).strip())
    if not digits or int(digits[1]) < least:
        kind = "a positive integer" if least else "a whole number"
        raise ValueError(f"{key} must be {kind}, but is {str(value)[:40]}")
    return int(digits[1])


def rotation_matrix(key: str, xyzw: Sequence[float]) -> np.ndarray:
    """Convert a unit quaternion without OpenCV, which launch files must not import."""
    length = math.hypot(*xyzw)
    if abs(length - 1) > _ROTATION_TOLERANCE:
        raise ValueError(f"{key} holds no rotation: its quaternion is {length:.3g} long, not 1")
    cross = np.cross(np.eye(3), np.divide(xyzw[:3], length))
    return np.eye(3) + 2 * xyzw[3] / length * cross + 2 * cross @ cross


def rigid(key: str, rotation: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """The 4x4 matrix of the nearest true rotation, which must be near, and a translation."""
    left, scales, right = np.linalg.svd(rotation)
    if np.abs(scales - 1).max() > _ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
        raise ValueError(f"{key} holds no rotation: its rows must be right-handed unit axes")
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = left @ right, translation
    return pose
