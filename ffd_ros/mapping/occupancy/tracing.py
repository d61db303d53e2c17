"""Drawing one scan into the cells of a grid: an inverse sensor model (Thrun et al. 2005).

A cell holds its evidence of being occupied, and the height at which that was last seen. Only a view
that includes this height counts against it, so driving up to a table does not clear its top.
"""

from __future__ import annotations

import math

import numpy as np
from numba import from_dtype, types

from ffd_ros.kernels.jit import kernel
from ffd_ros.kernels.matrices import VECTOR
from ffd_ros.mapping.occupancy.scan import BEAM_DTYPE, COLUMN_DTYPE, LAYER, LAYERS, RANGE

#: `evidence` is 0 while nothing is known, positive if the cell is occupied, and else negative.
#: `scan` is the number of the last scan that had a say, since each has one only.
CELL_DTYPE = np.dtype([("scan", np.uint16), ("evidence", np.int8), ("layer", np.uint8)])
#: A free cell is occupied after two hits at most, and an occupied one free after three misses.
HIT, MISS, LEAST, MOST = 3, -2, -4, 5
#: A ray ends so many cells before what it meets, or before what its neighbours meet, if it is to
#: count against an obstacle. Otherwise rays that graze a wall would wear it away.
MARGIN, NEIGHBOURS = 1.5, 2
#: In cells: between the steps along a ray, and between rays at the longest range.
STEP = 0.7


@kernel(
    from_dtype(CELL_DTYPE)[:, ::1],
    from_dtype(BEAM_DTYPE)[::1],
    from_dtype(COLUMN_DTYPE)[::1],
    VECTOR,
    types.int64,
    types.int64,
    types.int64,
    VECTOR,
)
def trace(
    cells: np.ndarray,
    beams: np.ndarray,
    columns: np.ndarray,
    placement: np.ndarray,
    lowest: int,
    highest: int,
    number: int,
    free: np.ndarray,
) -> None:
    """Add the scan of this `number`, whose obstacles are in the layers `lowest` to `highest`.

    `placement` holds the camera's column and row in the grid, the first beam's bearing there, a
    beam's width, the camera's height, and the metres of a cell. The grid must reach RANGE beyond
    the camera. `free` is room for a number a beam. A beam is free up to the first thing that is
    not overhead, though that may be too low for an obstacle: from afar, a low one looks lower.
    """
    x, y, first, width, height, resolution = placement
    rays = math.ceil(RANGE / resolution * width / STEP)  # of each beam
    own_layer = min(max(int(height / LAYER), lowest), highest)
    for index, beam in enumerate(beams):
        free[index] = min(beam.reach, RANGE)
    for column in columns:
        metres, nearest = min(column.range / 1000, RANGE), -LAYERS
        for layer in range(highest + 1):
            if (column.layers >> np.uint64(layer)) & np.uint64(1):
                if layer == 0 or layer >= lowest - 1:
                    free[column.beam] = min(free[column.beam], metres)
                if layer >= lowest and abs(layer - own_layer) < abs(nearest - own_layer):
                    nearest = layer
        for ray in range(rays if nearest >= 0 else 0):
            bearing = first + width * (column.beam + (ray + 0.5) / rays)
            row = int(y + metres / resolution * math.sin(bearing))
            cell = cells[row, int(x + metres / resolution * math.cos(bearing))]
            if cell.scan != number:
                cell.scan, cell.layer = number, nearest
                cell.evidence = min(cell.evidence + HIT, MOST) or 1

    for index, beam in enumerate(beams):
        safe = RANGE
        for other in range(max(index - NEIGHBOURS, 0), min(index + NEIGHBOURS + 1, len(beams))):
            safe = min(safe, free[other] - MARGIN * resolution)
        for ray in range(rays):
            bearing = first + width * (index + (ray + 0.5) / rays)
            across, down = STEP * math.cos(bearing), STEP * math.sin(bearing)
            for step in range(int(free[index] / resolution / STEP)):
                cell = cells[np.uintp(y + step * down), np.uintp(x + step * across)]
                if cell.scan == number:
                    continue
                metres, is_occupied = step * STEP * resolution, cell.evidence > 0
                wanted = LAYER * ((cell.layer if is_occupied else lowest) + 0.5) - height
                if beam.bottom * metres > wanted:
                    continue
                if is_occupied and (metres > safe or beam.top * metres < wanted):
                    continue
                cell.scan, cell.evidence = number, max(cell.evidence + MISS, LEAST) or -1
