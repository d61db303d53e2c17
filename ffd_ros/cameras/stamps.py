"""Stamps: whole nanoseconds in frames and files, and seconds in the Python API."""

from __future__ import annotations

import contextlib
import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

NANOSECONDS = 1_000_000_000
#: A sample whose stamp goes back by more is of a clock that has started again, and not just late.
CLOCK_JUMP_SECONDS = 0.5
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


def checked_seconds(stamp: object) -> float:
    """A time in seconds, given as any real number, as a plain float.

    Raises TypeError for what is not a real number, and ValueError for one that is not finite.
    """
    number = stamp[()] if isinstance(stamp, np.ndarray) else stamp
    # A truth value and NumPy's time span, whose unit may be any, both pass for integers.
    if not isinstance(number, (Real, Decimal)) or isinstance(number, (bool, np.timedelta64)):
        raise TypeError(f"stamp must be a real number of seconds, not {type(number).__name__}")
    try:
        seconds = float(number)
    except OverflowError:
        seconds = math.inf
    if not math.isfinite(seconds):
        raise ValueError(f"stamp must be a finite number of seconds, not {seconds}")
    return seconds
