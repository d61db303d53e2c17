"""Timing rivals fairly."""

from __future__ import annotations

import ctypes
import os
import platform
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping

import cv2

_AVX2_ONLY = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "OPENCV_CPU_DISABLE": "AVX512-SKX",
    "OPENCV_IPP": "avx2",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def again_with_avx2(module: str) -> None:
    """Run a benchmark with --avx2, in a process where the libraries use nothing newer."""
    if platform.machine() == "x86_64" and cv2.checkHardwareSupport(11):  # CV_CPU_AVX2
        command = [sys.executable, "-m", module, "--avx2"]
        subprocess.run(command, env=os.environ | _AVX2_ONLY, check=True)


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
