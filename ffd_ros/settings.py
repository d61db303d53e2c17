"""Settings declared once, with type, range and description.

Python keyword arguments, ROS parameters and command-line flags are all derived from these
declarations, so they agree on names and on what is refused.
"""

from __future__ import annotations

import dataclasses
import numbers
from typing import Any, TypeVar

T = TypeVar("T", bool, int, float, str)


@dataclasses.dataclass(frozen=True)
class Spec:
    """What one setting accepts. Its type is that of its default."""

    default: Any
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    read_only: bool = False
    #: Whether its text is a list of numbers, which ROS may give as an array.
    holds_numbers: bool = False

    @property
    def constraint(self) -> str:
        """The accepted values in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        kind = {bool: "true or false", int: "an integer", float: "a number", str: "text"}
        words = kind[type(self.default)]
        if self.limits:
            words += f" from {self.limits[0]:.10g} to {self.limits[1]:.10g}"
        return words

    def check(self, name: str, value: Any) -> Any:
        """Return the value as this setting's type, or raise ValueError with the reason."""
        plain = value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value
        if not self._accepts(plain):
            raise ValueError(f"{name} must be {self.constraint}, not {value!r}")
        return type(self.default)(plain)

    def _accepts(self, value: Any) -> bool:
        if isinstance(self.default, (bool, str)):
            return isinstance(value, type(self.default)) and (
                not self.choices or value in self.choices
            )
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        assert self.limits, "every numeric setting declares its range"
        low, high = self.limits
        # NaN fails this comparison too.
        return low <= float(value) <= high and (isinstance(self.default, float) or value % 1 == 0)


def setting(
    default: T,
    description: str,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    read_only: bool = False,
    holds_numbers: bool = False,
) -> T:
    """Declare a field of a `Settings` dataclass."""
    spec = Spec(default, description, limits, choices, read_only, holds_numbers)
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclasses.dataclass(frozen=True)
class Settings:
    """An immutable group of settings; constructing one checks every value."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.check(name, getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """The declarations, by name."""
        return {field.name: field.metadata["spec"] for field in dataclasses.fields(cls)}
