"""The 3x3x3 neighbourhoods of marked pixels, sixteen at a time, and the second sieve on them.

A batch first holds nine lines of the neighbourhoods, each as a quad of floats for every candidate.
`to_lanes` turns them into 27 vectors, in which each lane is one candidate.
"""

from __future__ import annotations

import numpy as np
from numba import uintp

from ffd_ros.detection.extrema import Block, position
from ffd_ros.detection.pyramid import next_quad
from ffd_ros.detection.rule import Rule
from ffd_ros.kernels.jit import inline
from ffd_ros.kernels.shorts import WHITE, has_floats
from ffd_ros.kernels.simd import (
    at_least,
    first_lane,
    load,
    load_quad,
    load_transposed,
    maximum,
    splat,
    store,
    where_less,
)
from ffd_ros.kernels.vectors import LANES, Vector

_LINE = 4 * LANES
BATCH_SIZE = 9 * _LINE
#: The middle lines of D_(k-1), D_k and D_(k+1).
FINER, HERE, COARSER = 1, 4, 7

# Which quad of a line `load_transposed` puts into each lane.
_QUADS = 4 * np.arange(LANES).reshape(4, 4).T.ravel()


@inline
def collect(
    memory: np.ndarray,
    rows: np.ndarray,
    level: int,
    block: Block,
    hits: np.ndarray,
    waiting: int,
    batch: np.ndarray,
) -> tuple[int, int]:
    """Move up to 16 marks from the hits to the batch, and write their places to `hits[2]`.

    Returns how many hits still wait, and the size of the batch. In the last level, the COARSER
    lines are zero until `complete` fills them.
    """
    size, coarsest = 0, min(level + 3, len(rows) - 1)
    while waiting and size < LANES:
        marks = hits[0, uintp(waiting - 1)]
        place = hits[2, uintp(size)] = hits[1, uintp(waiting - 1)] + first_lane(marks)
        marks = hits[0, uintp(waiting - 1)] = marks & marks - 1
        y, x = position(place, block)
        for dy in range(-1, 2):
            out, row = _QUADS[uintp(size)] + dy * _LINE, uintp(y + dy * block.stride)
            a = load_quad(memory, rows[uintp(level), row] + x - 1)
            b = load_quad(memory, rows[uintp(level + 1), row] + x - 1)
            c = load_quad(memory, rows[uintp(level + 2), row] + x - 1)
            d = load_quad(memory, rows[uintp(coarsest), row] + x - 1)
            store(batch, out + FINER * _LINE, a - b)
            store(batch, out + HERE * _LINE, b - c)
            store(batch, out + COARSER * _LINE, c - d)
        waiting, size = waiting - (marks == 0), size + 1
    return waiting, size


@inline
def complete(
    memory: np.ndarray,
    rows: np.ndarray,
    block: Block,
    hits: np.ndarray,
    lanes: int,
    batch: np.ndarray,
) -> None:
    """In the last level, fill the COARSER lines of the candidates with these lane bits."""
    while lanes:
        index = first_lane(lanes)
        lanes &= lanes - 1
        y, x = position(hits[2, uintp(index)], block)
        for dy in range(-1, 2):
            row = y + dy * block.stride
            sharp = load_quad(memory, rows[uintp(len(rows) - 1), uintp(row)] + x - 1)
            smooth = next_quad(memory, rows, row, x - 1)
            store(batch, _QUADS[uintp(index)] + (COARSER + dy) * _LINE, sharp - smooth)


@inline
def signed_units(memory: np.ndarray, batch: np.ndarray) -> Vector:
    """Before `to_lanes`: the intensity that a 1 in memory stands for, negated for a minimum."""
    zero, unit = splat(0), splat(1 if has_floats(memory) else 1 / WHITE)
    return where_less(load_transposed(batch, HERE * _LINE)[1], zero, zero - unit, unit)


@inline
def to_lanes(batch: np.ndarray, middle_line: int, units: Vector) -> None:
    """Transpose the three lines of FINER, HERE or COARSER, and multiply them by the units."""
    for dy in range(-1, 2):
        line = (middle_line + dy) * _LINE
        left, middle, right = load_transposed(batch, line)
        store(batch, line, units * left)
        store(batch, line + LANES, units * middle)
        store(batch, line + 2 * LANES, units * right)


@inline
def at(batch: np.ndarray, line: int, dx: int, dy: int) -> Vector:
    """After `to_lanes`: D at this offset from the candidates, in FINER, HERE or COARSER."""
    return load(batch, (line + dy) * _LINE + (dx + 1) * LANES)


@inline
def _greatest(batch: np.ndarray, line: int) -> Vector:
    greatest = at(batch, line, 0, 0)
    for dy in range(-1, 2):
        sides = maximum(at(batch, line, -1, dy), at(batch, line, 1, dy))
        greatest = maximum(greatest, maximum(sides, at(batch, line, 0, dy)))
    return greatest


@inline
def lead_their_level(batch: np.ndarray, rule: Rule) -> int:
    """The lane bits of those that are exactly what the first sieve looks for."""
    return at_least(at(batch, HERE, 0, 0), maximum(_greatest(batch, HERE), splat(rule.cut)))


@inline
def outdo_level(batch: np.ndarray, line: int, rule: Rule) -> int:
    """The lane bits of those that pass non-maximum suppression against FINER or COARSER.

    The paper's test is against all nine neighbours, and the robust one against half of the middle.
    """
    rival = splat(0.5) * at(batch, line, 0, 0) if rule.robust else _greatest(batch, line)
    return at_least(at(batch, HERE, 0, 0), rival)
