"""The detector's main loop: stream a band of rows through the pyramid and collect its keypoints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import from_dtype, intp, types, uintp

from ffd_ros.detection.candidates import are_extrema, collect, to_lanes
from ffd_ros.detection.extrema import BLOCK, Block, find_level_extrema, position
from ffd_ros.detection.grey import SOURCE_DTYPE, grey_floats, grey_shorts
from ffd_ros.detection.keypoints import BASE_SCALE, KEYPOINT_DTYPE
from ffd_ros.detection.pyramid import coarse_rows, mirror_columns
from ffd_ros.detection.refinement import passes_tests, refine_in_level, refine_in_scale_space
from ffd_ros.detection.rule import FLOAT_PIXELS, RULE_DTYPE, SHORT_PIXELS, Rule
from ffd_ros.kernels.jit import kernel, step
from ffd_ros.kernels.simd import first_lane, lane


@step
def _search_block(
    memory: np.ndarray,
    rows: np.ndarray,
    hits: np.ndarray,
    batch: np.ndarray,
    ranks: np.ndarray,
    rule: Rule,
    level: int,
    block: Block,
    found: np.ndarray,
    count: int,
) -> int:
    """Append the keypoints in a block of D_level to `found`; return the new count."""
    waiting = find_level_extrema(memory, rows, level, block, rule.cut, ranks, hits)
    while waiting:
        waiting, size = collect(memory, rows, level, block, hits, waiting, batch)
        to_lanes(memory, batch)
        kept = are_extrema(batch, rule) & (1 << size) - 1
        refined = refine_in_level(batch, level) if rule.robust else refine_in_scale_space(batch)
        valid, dx, dy, ds, response, anisotropy = refined
        kept &= valid & passes_tests(response, anisotropy, rule)
        while kept:
            index = first_lane(kept)
            kept &= kept - 1
            y, x = position(hits[2, uintp(index)], block)
            keypoint = found[uintp(count)]
            keypoint.x = np.float32(x) + lane(dx, index)
            keypoint.y = np.float32(y) + lane(dy, index)
            octaves = np.float32(level - 1) + lane(ds, index)
            keypoint.scale = np.float32(BASE_SCALE) * math.exp(np.float32(math.log(2)) * octaves)
            keypoint.response, keypoint.anisotropy = lane(response, index), lane(anisotropy, index)
            keypoint.level = level
            count += 1
    return count


def _scanner(name: str, element: types.Type) -> Any:
    """Make the kernel for rings of this element."""
    has_floats = element == types.float32  # Numba compiles only the branch that this selects.

    def scan_band(
        sources: np.ndarray,
        rules: np.ndarray,
        band: tuple[int, int, int],
        memory: np.ndarray,
        rows: np.ndarray,
        layers: np.ndarray,
        hits: np.ndarray,
        floats: np.ndarray,
        ranks: np.ndarray,
        done: int,
        found: np.ndarray,
        count: int,
    ) -> tuple[int, int]:
        """Append the keypoints of a band, (top, bottom, width), to `found`, after `done` turns.

        Returns the new count, and -1 at the end of the band. If `found` might overflow, it returns
        the turns done instead, so that the caller can make room and go on.
        """
        source, rule = sources[0], rules[0]
        top, bottom, width = band
        num_levels, height = rows.shape[0] - 4, rows.shape[1]
        lead, reach, border = layers[0], layers[1], intp(rule.border)
        # In each turn the front moves down by BLOCK rows, and every layer keeps its lead on it.
        for front in range(top - 2 * lead[0] + done * BLOCK, bottom, BLOCK):
            if count + BLOCK * width * num_levels >= len(found):
                return count, done
            done += 1
            for layer in range(num_levels + 4):
                start = max(front + lead[layer], top - lead[layer], 0)
                stop = min(front + lead[layer] + BLOCK, bottom + lead[layer], height)
                if layer == 0:
                    for y in range(start, stop):
                        if has_floats:
                            grey_floats(source, y, width, memory, rows[0, y], floats)
                        else:
                            grey_shorts(source, y, width, memory, rows[0, y], floats)
                        mirror_columns(memory, rows[0, y], width, reach[0])
                else:
                    coarse_rows(memory, rows, layer, start, stop, width, reach[layer])
                # With new rows in C_(k+2), level k can be searched up to the last but one of them.
                start = front + lead[layer] - 1
                block = max(start, top), min(start + BLOCK, bottom), border, width - border
                if layer >= 4 and block[0] < block[1]:
                    count = _search_block(
                        memory, rows, hits, floats, ranks, rule, layer - 3, block, found, count
                    )
        return count, -1

    scan_band.__name__ = scan_band.__qualname__ = name
    return kernel(
        from_dtype(SOURCE_DTYPE)[::1],
        from_dtype(RULE_DTYPE)[::1],
        types.UniTuple(types.int64, 3),
        element[::1],
        types.int64[:, ::1],
        types.int64[:, ::1],
        types.int64[:, ::1],
        types.float32[::1],
        types.int16[::1],
        types.int64,
        from_dtype(KEYPOINT_DTYPE)[::1],
        types.int64,
    )(scan_band)


#: The kernel for each dtype of rings.
SCANNERS = {
    FLOAT_PIXELS: _scanner("scan_floats", types.float32),
    SHORT_PIXELS: _scanner("scan_shorts", types.int16),
}
