"""Stamps, which are whole nanoseconds."""

from __future__ import annotations

from decimal import Decimal, InvalidOperation
from typing import Any

NANOSECONDS = 1_000_000_000


def stamp_nanoseconds(stamp: Any) -> int:
    """A builtin_interfaces/Time, from rclpy or from a bag, as one number."""
    return stamp.sec * NANOSECONDS + stamp.nanosec


def parse_stamp(text: str, where: str) -> int:
    """Seconds, as written, to nanoseconds without rounding."""
    try:
        stamp = round(Decimal(text) * NANOSECONDS)
    except (InvalidOperation, ValueError, ArithmeticError):
        raise ValueError(f"{where}: {text!r} is not a time in seconds, like 12.5") from None
    if not 0 <= stamp < NANOSECONDS << 31:
        raise ValueError(f"{where}: {text} is out of range; times are in seconds")
    return stamp
