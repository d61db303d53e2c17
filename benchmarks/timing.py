"""Timing rivals fairly."""

from __future__ import annotations

import ctypes
import random
import statistics
import time
from collections.abc import Callable, Mapping


def keep_freed_memory() -> None:
    """Make the comparison as kind to OpenCV as it can be.

    glibc returns large blocks to the system. OpenCV's detectors allocate them for every frame, and
    then spend up to half their time on page faults.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(-4, 0)  # M_MMAP_MAX
        mallopt(-1, 2**31 - 1)  # M_TRIM_THRESHOLD


def interleaved(calls: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median milliseconds of each call.

    Every round runs each call once, in a new order, so all see the same drift of the machine and
    none always inherits a warm cache.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    order, shuffler = list(calls), random.Random(0)
    for _ in range(rounds + 1):
        shuffler.shuffle(order)
        for name in order:
            began = time.perf_counter()
            calls[name]()
            times[name].append(1000 * (time.perf_counter() - began))
    return {name: statistics.median(values[1:]) for name, values in times.items()}
