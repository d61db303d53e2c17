"""The detector's main loop: stream a band of rows through the pyramid and collect its keypoints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import from_dtype, intp, types, uintp

from ffd_ros.detection.candidates import (
    COARSER,
    FINER,
    HERE,
    collect,
    complete,
    lead_their_level,
    outdo_level,
    signed_units,
    to_lanes,
)
from ffd_ros.detection.extrema import BLOCK, Block, list_hits, mark_extrema, position
from ffd_ros.detection.grey import SOURCE_DTYPE, grey_floats, grey_shorts
from ffd_ros.detection.keypoints import BASE_SCALE, KEYPOINT_DTYPE
from ffd_ros.detection.pyramid import coarse_rows, interpolate_rows, mirror_columns
from ffd_ros.detection.refinement import (
    anisotropy,
    are_no_edges,
    refine_in_level,
    refine_in_scale_space,
)
from ffd_ros.detection.rule import FLOAT_PIXELS, RULE_DTYPE, SHORT_PIXELS, Rule
from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.simd import at_least, first_lane, lane, splat


@step
def _search_block(
    memory: np.ndarray,
    rows: np.ndarray,
    hits: np.ndarray,
    batch: np.ndarray,
    marks: np.ndarray,
    rule: Rule,
    level: int,
    block: Block,
    found: np.ndarray,
    count: int,
) -> int:
    """Append the keypoints in a block of D_level to `found`; return the new count."""
    waiting = list_hits(marks, block, hits)
    while waiting:
        waiting, size = collect(memory, rows, level, block, hits, waiting, batch)
        units = signed_units(memory, batch)
        to_lanes(batch, FINER, units)
        to_lanes(batch, HERE, units)
        elongation = anisotropy(batch, block.stride)
        kept = lead_their_level(batch, rule) & (1 << size) - 1
        kept &= outdo_level(batch, FINER, rule) & are_no_edges(elongation, rule)
        if level + 3 == len(rows):
            complete(memory, rows, block, hits, kept, batch)
        to_lanes(batch, COARSER, units)
        kept &= outdo_level(batch, COARSER, rule)
        if rule.robust:
            valid, dx, dy, ds, response = refine_in_level(batch, level, block.stride, elongation)
        else:
            valid, dx, dy, ds, response = refine_in_scale_space(batch)
        kept &= valid & at_least(response, splat(rule.contrast))
        while kept:
            index = first_lane(kept)
            kept &= kept - 1
            y, x = position(hits[2, uintp(index)], block)
            keypoint = found[uintp(count)]
            keypoint.x = np.float32(x) + lane(dx, index)
            keypoint.y = np.float32(y) + lane(dy, index)
            octaves = np.float32(level - 1) + lane(ds, index)
            keypoint.scale = np.float32(BASE_SCALE) * math.exp(np.float32(math.log(2)) * octaves)
            keypoint.response, keypoint.anisotropy = lane(response, index), lane(elongation, index)
            keypoint.level = level
            count += 1
    return count


@inline
def _block_before(
    end: int, stride: int, band: tuple[int, int, int], border: int, height: int
) -> Block:
    """What the band has of the BLOCK rows before the row `end`. It may be nothing.

    With a stride of 2 they are the even rows of two turns, so every other turn has nothing.
    """
    top, bottom, width = band
    top = max(end - BLOCK * stride, top + stride - 1 & -stride)
    is_due = end // BLOCK % stride == 0
    bottom = min(end, bottom, height - stride) if is_due else top
    return Block(top, bottom, border, width - border, stride)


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
        marks: np.ndarray,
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
        num_levels, height = rows.shape[0] - 3, rows.shape[1]
        lead, reach, stride, border = layers[0], layers[1], layers[2], intp(rule.border)
        # In each turn the front moves down by BLOCK rows, and every layer keeps its lead on it.
        # Leads are odd and the front is even, so a layer's last new row is even.
        for front in range((top - 2 * lead[0] - 1 & -2) + done * BLOCK, bottom + BLOCK, BLOCK):
            if count + BLOCK * width * num_levels >= len(found):
                return count, done
            done += 1
            for layer in range(num_levels + 3):
                start = max(front + lead[layer], top - 1 - lead[layer], 0)
                stop = min(front + lead[layer] + BLOCK, bottom + 1 + lead[layer], height)
                if layer == 0:
                    for y in range(start, stop):
                        if has_floats:
                            grey_floats(source, y, width, memory, rows[0, y])
                        else:
                            grey_shorts(source, y, width, memory, rows[0, y], floats)
                        mirror_columns(memory, rows[0, y], width, reach[0])
                    continue
                coarse_rows(
                    memory, rows, ranks, layer, start, stop, width, reach[layer], stride[layer]
                )
                if stride[layer] > stride[layer - 1]:  # a level that has all rows reads it too
                    interpolate_rows(memory, rows, layer, start, stop, width)
                # With new rows in C_(k+1), level k can be marked up to the last of them.
                end = front + lead[layer] + BLOCK - 1
                block = _block_before(end, stride[layer], band, border, height)
                if layer >= 3 and block.top < block.bottom:
                    slot = marks[layer - 3, end // BLOCK % marks.shape[1]]
                    mark_extrema(memory, ranks, layer - 2, block, rule.cut, slot)
            # The marks are looked at some turns later, when C_(k+2) has come as far.
            for level in range(1, num_levels + 1):
                end = front + lead[level + 3] + BLOCK - 1
                block = _block_before(end, stride[level + 2], band, border, height)
                if block.top < block.bottom:
                    slot = marks[level - 1, end // BLOCK % marks.shape[1]]
                    count = _search_block(
                        memory, rows, hits, floats, slot, rule, level, block, found, count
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
        types.int16[:, :, ::1],
        types.int64[:, :, ::1],
        types.int64,
        from_dtype(KEYPOINT_DTYPE)[::1],
        types.int64,
    )(scan_band)


#: The kernel for each dtype of rings.
SCANNERS = {
    FLOAT_PIXELS: _scanner("scan_floats", types.float32),
    SHORT_PIXELS: _scanner("scan_shorts", types.int16),
}
