"""Stamps, which are whole nanoseconds."""

from __future__ import annotations

import contextlib
from decimal import Decimal
from typing import Any

NANOSECONDS = 1_000_000_000
_END = NANOSECONDS << 31  # of what a ROS stamp holds


def stamp_nanoseconds(stamp: Any) -> int:
    """A builtin_interfaces/Time, from rclpy or from a bag, as one number."""
    return stamp.sec * NANOSECONDS + stamp.nanosec


def parse_stamp(text: str, where: str) -> int:
    """Seconds, as written, to nanoseconds without rounding."""
    try:
        stamp = Decimal(text) * NANOSECONDS
        if 0 <= stamp < _END:
            return round(stamp)
    except ArithmeticError:
        raise ValueError(f"{where}: {text[:40]!r} is not a time in seconds, like 12.5") from None
    raise ValueError(f"{where}: {text[:40]} is out of range; times are in seconds")


def parse_nanoseconds(text: str, where: str) -> int:
    """Whole nanoseconds. A spreadsheet's 1.40364E+18 has lost its digits, and is refused."""
    with contextlib.suppress(ArithmeticError):
        stamp = Decimal(text)
        if 0 <= stamp < _END and stamp == int(stamp) and int(stamp.as_tuple().exponent) <= 0:
            return int(stamp)
    raise ValueError(
        f"{where}: {text[:40]!r} is not a time in whole nanoseconds, with all its digits"
    )
