"""The detector's main loop: stream a band of rows through the pyramid and collect its keypoints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import from_dtype, intp, types, uintp

from ffd_ros.detection.extrema import (
    find_candidates,
    is_scale_space_extremum,
    neighbourhood,
    three_rows,
)
from ffd_ros.detection.grey import SOURCE_DTYPE, grey_row
from ffd_ros.detection.jit import kernel, step
from ffd_ros.detection.keypoints import BASE_SCALE, KEYPOINT_DTYPE
from ffd_ros.detection.pyramid import coarse_rows, mirror_columns
from ffd_ros.detection.refinement import passes_tests, refine_in_level, refine_in_scale_space
from ffd_ros.detection.rings import BLOCK
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.detection.simd import LANES, first_lane

RULE_DTYPE = np.dtype(
    [(name, np.float32) for name in ("contrast", "cut", "dominance", "tau_plus", "tau_minus")]
    + [("robust", np.int32), ("border", np.int32)]
)

# Differences below this are float32 rounding, not picture.
_NOISE_FLOOR = 2e-7


def describe_rule(settings: DetectorSettings) -> tuple[Any, ...]:
    """The RULE_DTYPE record for these settings."""
    contrast = settings.tau_lc / settings.num_levels
    robust = settings.profile == "robust"
    # The paper tests contrast after refinement, which can raise it by more than half. The early
    # cut is only a shortcut there, and leaves that room. In the robust rule it is part of the rule.
    cut = max(contrast if robust else 0.5 * contrast, _NOISE_FLOOR)
    dominance = 0.7 if robust else 1.0
    border = max(settings.border, 1)  # a candidate needs its neighbours
    return contrast, cut, dominance, settings.tau_plus, settings.tau_minus, robust, border


@step
def _search_row(
    memory: np.ndarray,
    rows: np.ndarray,
    hits: np.ndarray,
    width: int,
    rule: Any,
    level: int,
    y: int,
    found: np.ndarray,
    count: int,
) -> int:
    """Append the keypoints in row y of D_level to `found`; return the new count."""
    layers = (
        three_rows(rows, level, y),
        three_rows(rows, level + 1, y),
        three_rows(rows, level + 2, y),
        three_rows(rows, level + 3, y),
    )
    start, stop = intp(rule.border), width - rule.border
    for hit in range(find_candidates(memory, layers, start, stop, rule.cut, rule.dominance, hits)):
        column, bits = hits[hit] >> LANES, hits[hit] & (1 << LANES) - 1
        while bits:
            x = column + first_lane(bits)
            bits &= bits - 1
            if not start <= x < stop:
                continue
            finer, here, coarser = neighbourhood(memory, layers, x)
            if rule.robust:
                valid, dx, dy, ds, response, anisotropy = refine_in_level(finer, here, coarser)
            elif is_scale_space_extremum(finer, here, coarser):
                valid, dx, dy, ds, response, anisotropy = refine_in_scale_space(
                    finer, here, coarser
                )
            else:
                continue
            # Always written, and kept by counting it: the tests' outcome cannot be predicted.
            keypoint = found[uintp(count)]
            keypoint.x = np.float32(x) + dx
            keypoint.y = np.float32(y) + dy
            keypoint.scale = ds  # becomes sigma_L in scan_band, for those that are kept
            keypoint.response = response
            keypoint.anisotropy = anisotropy
            keypoint.level = level
            count += valid & passes_tests(response, anisotropy, rule)
    return count


@kernel(
    from_dtype(SOURCE_DTYPE)[::1],
    from_dtype(RULE_DTYPE)[::1],
    types.UniTuple(types.int64, 3),
    types.float32[::1],
    types.int64[:, ::1],
    types.int64[:, ::1],
    types.int64[::1],
    types.int64,
    from_dtype(KEYPOINT_DTYPE)[::1],
    types.int64,
)
def scan_band(
    sources: np.ndarray,
    rules: np.ndarray,
    band: tuple[int, int, int],
    memory: np.ndarray,
    rows: np.ndarray,
    layers: np.ndarray,
    hits: np.ndarray,
    done: int,
    found: np.ndarray,
    count: int,
) -> tuple[int, int]:
    """Append the keypoints of a band, (top, bottom, width), to `found`; `done` turns are skipped.

    Returns the new count, and -1 at the end of the  If `found` might overflow, it returns the
    turns done instead, so that the caller can make room and go on.
    """
    source, rule = sources[0], rules[0]
    top, bottom, width = band
    num_levels, height = rows.shape[0] - 4, rows.shape[1]
    lead, reach = layers[0], layers[1]
    # In each turn the front moves down by BLOCK rows, and every layer keeps its lead on it.
    for front in range(top - 2 * lead[0] + done * BLOCK, bottom, BLOCK):
        if count + BLOCK * width * num_levels >= len(found):
            return count, done
        done += 1
        before = count
        for layer in range(num_levels + 4):
            start = max(front + lead[layer], top - lead[layer], 0)
            stop = min(front + lead[layer] + BLOCK, bottom + lead[layer], height)
            if layer == 0:
                for y in range(start, stop):
                    address = intp(memory.ctypes.data) + 4 * rows[0, y]
                    grey_row(source, y, width, address)
                    mirror_columns(memory, rows[0, y], width, reach[0])
            else:
                coarse_rows(memory, rows, layer, start, stop, width, reach[layer])
            if layer >= 4:  # C_(k+2) has new rows: level k can be searched to the last but one
                start = max(front + lead[layer] - 1, top)
                for y in range(start, min(front + lead[layer] - 1 + BLOCK, bottom)):
                    count = _search_row(memory, rows, hits, width, rule, layer - 3, y, found, count)
        for index in range(before, count):
            keypoint = found[index]
            octaves = np.float32(keypoint.level - 1) + keypoint.scale
            keypoint.scale = np.float32(BASE_SCALE) * math.exp(np.float32(math.log(2)) * octaves)
    return count, -1
