"""Where a detection's time goes, and how far that is from what the processor can do."""

from __future__ import annotations

from collections.abc import Callable

import numba
import numpy as np

from benchmarks.timing import interleaved
from ffd_ros import Detector
from ffd_ros.detection.bands import Band, Request
from ffd_ros.detection.grey import SOURCE_DTYPE, describe_source, grey_row
from ffd_ros.detection.rule import RULE_DTYPE, describe_rule
from ffd_ros.kernels.simd import LANES, load, multiply_add, splat, store

# Vector operations for 16 pixels at N = 3, counted in the kernels' source: 6 to make them grey,
# 13 for each of four layers and 11 and 9 for the last two, and 17 to screen each of three levels.
_OPERATIONS = 6 + 4 * 13 + 11 + 9 + 3 * 17


@numba.njit
def _grey_only(source: np.ndarray, memory: np.ndarray, rows: np.ndarray, width: int) -> None:
    for y in range(rows.shape[1]):
        grey_row(source[0], y, width, memory, rows[0, y])


@numba.njit
def _arithmetic_only(memory: np.ndarray, count: int) -> None:
    """`count` operations on registers, half fused products and half sums, none waiting long."""
    zero, one = splat(np.float32(memory[0] * 0)), splat(np.float32(memory[0] * 0 + 1))
    a, b, c, d = load(memory, 0), load(memory, 16), load(memory, 32), load(memory, 48)
    e, f, g, h = a + one, b + one, c + one, d + one
    i, j, k, m = e + one, f + one, g + one, h + one
    for _ in range(count // 16):
        a, b = multiply_add(a, one, zero), multiply_add(b, one, zero)
        c, d = multiply_add(c, one, zero), multiply_add(d, one, zero)
        e, f = multiply_add(e, one, zero), multiply_add(f, one, zero)
        g, h = multiply_add(g, one, zero), multiply_add(h, one, zero)
        i, j, k, m = i + zero + zero, j + zero + zero, k + zero + zero, m + zero + zero
    store(memory, 0, a + b + c + d + e + f + g + h + i + j + k + m)


@numba.njit
def _memory_only(memory: np.ndarray, rows: np.ndarray, width: int) -> None:
    """The pyramid's five loads and one store a vector, on the real rings, with no filter."""
    for y in range(rows.shape[1]):
        for layer in range(1, rows.shape[0]):
            step, source = 1 << max(layer - 2, 0), rows[layer - 1]
            a, b, c, d, e = (
                source[y],
                source[y - step],
                source[y - 2 * step],
                source[y - 3 * step],
                source[y - 4 * step],
            )
            out = rows[layer, y]
            for x in range(0, width, LANES):
                total = load(memory, a + x) - load(memory, b + x) + load(memory, c + x)
                store(memory, out + x, (total - load(memory, d + x)) * load(memory, e + x))


def measure(image: np.ndarray) -> tuple[dict[str, float], dict[str, float]]:
    """Milliseconds of each stage, as differences between ever longer runs, and of two floors."""
    height, width = image.shape
    detector = Detector(threads=1)
    border = detector.settings.border
    band, spare = (Band(border, height - border, width, height, 3) for _ in range(2))
    source = np.array([describe_source(image, 0, 255, False)], SOURCE_DTYPE)

    def scan(**changes: float) -> Callable[[], object]:
        rule = np.array([describe_rule(detector.settings)], RULE_DTYPE)
        for name, value in changes.items():
            rule[name] = value
        return lambda: band.scan(Request(source, rule, 0, None))

    runs = {
        "grey conversion": lambda: _grey_only(source, band.rings.memory, band.rings.rows, width),
        "pyramid": scan(border=width),  # no column is searched
        "extrema within a level": scan(cut=1e9),  # no pixel passes
        "other levels, refinement, tests, sorting": scan(),
        "Python": lambda: detector.detect(image),
    }
    floors = {
        "arithmetic": lambda: _arithmetic_only(
            np.zeros(64, "f4"), _OPERATIONS * image.size // LANES
        ),
        "memory": lambda: _memory_only(spare.rings.memory, spare.rings.rows, width),
    }
    times = interleaved(runs | floors, 300)
    stages = np.diff([0, *(times[name] for name in runs)])
    return dict(zip(runs, stages, strict=True)), {name: times[name] for name in floors}
