"""Aligning tracks with their reference patch, their first appearance, under an affine warp.

Frame-to-frame flow adds up its small errors, and on a patch that grows it follows the strongest
edge instead of the centre. A reference patch does neither.

The warped image is regressed on eight terms: an offset, the reference t, and its gradients times 1,
x and y. The second coefficient is the gain, and the last six over it are a step of the warp, which
is composed inversely (Baker and Matthews), so that the normal equations are inverted only once.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import float64, from_dtype, types, uintp

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.sampling import (
    count_from,
    first_lanes,
    fold,
    interpolate,
    invert_rows,
    pixel_offsets,
)
from ffd_ros.kernels.shorts import blend, keep_first, splat_share, splat_short, store_converted
from ffd_ros.kernels.simd import MEMORY, lane, load, minimum, multiply_add, prefetch, splat, store
from ffd_ros.kernels.vectors import LANES, Vector, aligned_zeros
from ffd_ros.tracking.alignment.lucas_kanade import MARGIN
from ffd_ros.tracking.alignment.pyramid import PAIR, RIM, Pair, Pyramid, pair_arrays
from ffd_ros.tracking.alignment.templates import (
    POINTS,
    ROW,
    crop,
    cut_template,
    load_between,
    prefetch_window,
    scratch_floats,
    template_size,
)

#: What a point keeps of its reference patch. It has none while `rows` is 0.
REFERENCE_DTYPE = np.dtype(
    [
        ("slot", np.int32),  # where its template is
        ("level", np.int32),  # of the pyramid, to cut the template from
        ("columns", np.int32),
        ("rows", np.int32),
        *((name, np.float32) for name in ("left", "top")),  # of the window, from the point
        *((name, np.float32) for name in ("xx", "xy", "yx", "yy")),  # the warp, to full pixels
        ("centre", np.int32),  # the value that was taken off the template
        ("sharpness", np.float32),  # the template's mean squared gradient over its variance
        ("least_sharpness", np.float32),  # in x or in y, of what no other term can explain
    ]
)

LARGEST_WINDOW = 31
SCALES_A_WINDOW = 4.0
#: The ZNCC below which a reference patch is renewed.
LEAST_ZNCC = 0.93
#: Pixels of the reference patch's level by which it may correct the flow.
MOST_CORRECTION = 1.5
#: A reference patch is renewed when it has shrunk or grown by more than this.
LEAST_SIZE, MOST_SIZE = 0.7, 2.2
#: Growth at which the next level of the pyramid is closer to the template's resolution.
NEXT_LEVEL = 1.4
ITERATIONS = 4
#: The step, in the template's pixels and half way to its edges, that ends the search.
TOLERANCE = 0.2
#: Added to the warp's terms in the normal equations, as a share of the mean of those terms.
DAMPING = 0.04

#: The two rows of an affine map, from a template's pixels about its point to a level's.
Warp = tuple[float, float, float, float, float, float]

_TERMS = 8
_FACTORS = ("", "t", "u", "v", "ux", "vx", "uy", "vy")
_SUMS = [
    *["t", "tt", "u", "ux", "uy", "v", "vx", "vy", "tu", "tux", "tuy", "tv", "tvx", "tvy"],
    *(uv + xy for uv in ("uu", "uv", "vv") for xy in ("", "x", "xx", "y", "xy", "yy")),
    "",
]
#: Which of those sums each entry of the normal equations is.
_EQUATIONS = np.array([[_SUMS.index("".join(sorted(a + b))) for b in _FACTORS] for a in _FACTORS])
_HEAD = _TERMS * LANES  # a slot holds the inverted equations, and then the template
_PATCH_SIZE = template_size(LARGEST_WINDOW) // 3  # a warped patch has no gradients


@step
def _project(reference: Any, memory: np.ndarray, at: int, patch: np.ndarray) -> Any:
    """The products of a patch with the eight terms, and in the ninth lane with itself."""
    sums = zero = splat(0)
    at, source, end = at + _HEAD, 0, splat(reference.top + reference.rows)
    for strip in range(0, reference.columns, LANES):
        s_1 = s_t = s_u = s_v = s_ii = runs_u = runs_v = zero
        for _ in range(reference.rows):
            i = load(patch, source)
            s_1, s_ii = s_1 + i, multiply_add(i, i, s_ii)
            s_t = multiply_add(load(memory, at), i, s_t)
            s_u = multiply_add(load(memory, at + LANES), i, s_u)
            s_v = multiply_add(load(memory, at + 2 * LANES), i, s_v)
            # A sum of running sums weighs each row by how far it is from the end.
            runs_u, runs_v, at, source = runs_u + s_u, runs_v + s_v, at + ROW, source + LANES
        x = count_from(strip) + splat(reference.left)
        warps = fold(s_u * x, s_v * x, s_u * end - runs_u, s_v * end - runs_v)
        sums = sums + fold(fold(s_1, s_t, s_u, s_v), warps, fold(s_ii, zero, zero, zero), zero)
    return sums


@inline
def _moments(memory: np.ndarray, a: int, b: int, rows: int, end: Vector) -> tuple[Vector, ...]:
    """Down each lane of a strip, the sums of p, p y and p y^2, for p = a b and for p = a.

    `a` and `b` are places in its first row, and `end` is the y after its last. A sum of running
    sums weighs a row by d = end - y, and the sum of those by d (d + 1) / 2.
    """
    s_ab = runs_ab = twice_ab = s_a = runs_a = splat(0)
    for at in range(0, rows * ROW, ROW):
        value = load(memory, a + at)
        s_ab, s_a = multiply_add(value, load(memory, b + at), s_ab), s_a + value
        runs_ab, runs_a = runs_ab + s_ab, runs_a + s_a
        twice_ab = twice_ab + runs_ab
    by_y = s_ab * end - runs_ab
    by_yy = (by_y - runs_ab) * end + (twice_ab + twice_ab - runs_ab)
    return s_ab, by_y, by_yy, s_a, s_a * end - runs_a


@step
def _invert_equations(reference: Any, memory: np.ndarray, at: int, patch: np.ndarray) -> None:
    """Put the inverse of the damped normal equations before the template, a row a vector."""
    first = second = zero = splat(0)
    t, rows, end = at + _HEAD, reference.rows, splat(reference.top + reference.rows)
    for strip in range(0, reference.columns, LANES):
        # Sums are named by their factors; u and v are the gradients. x is the same all down a lane.
        u, v, x = t + LANES, t + 2 * LANES, count_from(strip) + splat(reference.left)
        s_tt, _, _, s_t, _ = _moments(memory, t, t, rows, end)
        s_tu, s_tuy, _, s_u, s_uy = _moments(memory, u, t, rows, end)
        s_tv, s_tvy, _, s_v, s_vy = _moments(memory, v, t, rows, end)
        s_uu, s_uuy, s_uuyy, _, _ = _moments(memory, u, u, rows, end)
        s_uv, s_uvy, s_uvyy, _, _ = _moments(memory, u, v, rows, end)
        s_vv, s_vvy, s_vvyy, _, _ = _moments(memory, v, v, rows, end)
        t += rows * ROW
        first = first + fold(
            fold(s_t, s_tt, s_u, s_u * x),
            fold(s_uy, s_v, s_v * x, s_vy),
            fold(s_tu, s_tu * x, s_tuy, s_tv),
            fold(s_tv * x, s_tvy, s_uu, s_uu * x),
        )
        second = second + fold(
            fold(s_uu * x * x, s_uuy, s_uuy * x, s_uuyy),
            fold(s_uv, s_uv * x, s_uv * x * x, s_uvy),
            fold(s_uvy * x, s_uvyy, s_vv, s_vv * x),
            fold(s_vv * x * x, s_vvy, s_vvy * x, s_vvyy),
        )
    store(patch, 0, first)
    store(patch, LANES, second)
    patch[2 * LANES] = reference.columns * reference.rows
    for row in range(_TERMS):
        store(memory, at + row * LANES, zero)
        for column in range(_TERMS):
            memory[uintp(at + row * LANES + column)] = patch[uintp(_EQUATIONS[row, column])]
    damping, diagonal = 0.0, LANES + 1
    variance = memory[at + diagonal] - memory[at + 1] * memory[at + 1] / memory[at]
    reference.sharpness = (memory[at + 2 * diagonal] + memory[at + 3 * diagonal]) / variance / 4
    for term in range(4, _TERMS):
        damping += DAMPING / 4 * memory[at + term * diagonal]
    for term in range(4, _TERMS):
        memory[at + term * diagonal] += damping
    invert_rows(memory, at, _TERMS)
    loosest = max(memory[at + 2 * diagonal], memory[at + 3 * diagonal])
    reference.least_sharpness = 1 / (4 * variance * loosest)


@inline
def _moved_down(x: Vector, y: Vector, warp: Warp, rows: int) -> tuple[Vector, Vector]:
    """The places so many rows of the template below these."""
    down = splat(rows)
    return multiply_add(down, splat(warp[1]), x), multiply_add(down, splat(warp[4]), y)


@step
def _sample(pixels: np.ndarray, level: Any, reference: Any, warp: Warp, patch: np.ndarray) -> bool:
    """Fill the patch from the warped window; False if it overhangs by more than 1.5 pixels."""
    xx, xy, x, yx, yy, y = warp
    half_x, half_y = 0.5 * (reference.columns - 1), 0.5 * (reference.rows - 1)
    x = x + xx * reference.left + xy * reference.top
    y = y + yx * reference.left + yy * reference.top
    # How far its farthest corner is from the middle of the level.
    far_x = abs(x + xx * half_x + xy * half_y - 0.5 * (level.width - 1))
    far_y = abs(y + yx * half_x + yy * half_y - 0.5 * (level.height - 1))
    far_x, far_y = (
        far_x + abs(xx) * half_x + abs(xy) * half_y,
        far_y + abs(yx) * half_x + abs(yy) * half_y,
    )
    if not (far_x < 0.5 * level.width + 1 and far_y < 0.5 * level.height + 1):
        return False
    if xx == 1 and xy == 0 and yx == 0 and yy == 1:  # no warp yet: whole rows can be loaded
        column, top, target = math.floor(x), math.floor(y), 0
        right, lower = splat_share(x - column), splat_share(y - top)
        for strip in range(0, reference.columns, LANES):
            source = level.origin + top * level.pitch + column + strip
            line = load_between(pixels, source, right)
            for _ in range(reference.rows):
                source += level.pitch
                above, line = line, load_between(pixels, source, right)
                counts = blend(above, line, lower) - splat_short(reference.centre)
                store_converted(patch, target, keep_first(counts, reference.columns - strip))
                target += LANES
        return True
    centre = splat(reference.centre)
    # Counted from a corner of the rim, no place is negative.
    image, target = (level.origin - RIM * level.pitch - RIM, level.pitch), 0
    for strip in range(0, reference.columns, LANES):
        inside, across = (
            first_lanes(reference.columns - strip),
            minimum(count_from(strip), splat(2 * half_x)),
        )
        u = multiply_add(across, splat(xx), splat(x + RIM))
        v = multiply_add(across, splat(yx), splat(y + RIM))
        for row in range(reference.rows):
            offsets = pixel_offsets(level.pitch, *_moved_down(u, v, warp, row))
            store(patch, target + row * LANES, offsets)
        for row in range(reference.rows):
            values = interpolate(pixels, image, _moved_down(u, v, warp, row), patch, target)
            store(patch, target, (values - centre) * inside)
            target += LANES
    return True


@step
def _fit(
    pixels: np.ndarray,
    levels: np.ndarray,
    reference: Any,
    x: float,
    y: float,
    memory: np.ndarray,
    at: int,
    patch: np.ndarray,
) -> tuple[float, float, float]:
    """Refine a place and the reference's warp. Returns the place, and its ZNCC or -1."""
    xx, xy = float64(reference.xx), float64(reference.xy)
    yx, yy = float64(reference.yx), float64(reference.yy)
    size, number, count = math.sqrt(xx * yy - xy * yx), 0, reference.columns * reference.rows
    if not LEAST_SIZE <= size / (1 << reference.level) <= MOST_SIZE:
        return x, y, -1.0
    while size > NEXT_LEVEL * (1 << number) and number + 1 < len(levels):
        number += 1
    scale, share = 1 / (1 << number), 0.0
    for _ in range(ITERATIONS):
        warp = xx * scale, xy * scale, x * scale, yx * scale, yy * scale, y * scale
        if not _sample(pixels, levels[number], reference, warp, patch):
            return x, y, -1.0
        sums, solution = _project(reference, memory, at, patch), splat(0)
        for term in range(_TERMS):
            solution = multiply_add(
                load(memory, at + term * LANES), splat(lane(sums, term)), solution
            )
        # The share of the patch's variance that the terms explain.
        explained = fold(solution * sums, solution, solution, solution)
        flat = float64(lane(sums, 0)) * lane(sums, 0) / count
        share = (lane(explained, 0) - flat + lane(explained, 1)) / (lane(sums, _TERMS) - flat)
        if not (lane(solution, 1) > 0 and share > 0.5):
            return x, y, -1.0
        change = solution * splat(2 / lane(solution, 1))  # the gradients are doubled
        dx, dy = lane(change, 2), lane(change, 3)
        a, c, b, d = lane(change, 4), lane(change, 5), lane(change, 6), lane(change, 7)
        inverse = 1 / ((1 + a) * (1 + d) - b * c)
        xx, xy = (xx * (1 + d) - xy * c) * inverse, (xy * (1 + a) - xx * b) * inverse
        yx, yy = (yx * (1 + d) - yy * c) * inverse, (yy * (1 + a) - yx * b) * inverse
        x, y = x - xx * dx - xy * dy, y - yx * dx - yy * dy
        if dx * dx + dy * dy + (a * a + b * b + c * c + d * d) * count / 48 < TOLERANCE * TOLERANCE:
            break
    reference.xx, reference.xy, reference.yx, reference.yy = xx, xy, yx, yy
    return x, y, math.sqrt(share)


@kernel(
    *PAIR,
    types.Array(from_dtype(REFERENCE_DTYPE), 1, "A"),
    POINTS,
    POINTS,
    types.int64,
    types.float64,
    MEMORY,
    types.int64,
    MEMORY,
    MEMORY,
)
def _align_references(
    first: np.ndarray,
    levels: np.ndarray,
    second: np.ndarray,
    references: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    side: int,
    least_zncc: float,
    memory: np.ndarray,
    slot_size: int,
    patch: np.ndarray,
    zncc: np.ndarray,
) -> None:
    """Correct `ends` by the references. One that does not fit is cut anew from `first`."""
    finest = levels[0]
    for index in range(len(starts)):
        reference = references[index]
        if index + 1 < len(starts):
            following = references[index + 1]
            prefetch_window(second, finest, ends[index + 1], side)
            if following.rows:
                for line in range(0, slot_size, LANES):
                    prefetch(memory, following.slot * slot_size + line)
            else:
                prefetch_window(first, finest, starts[index + 1], side)
        at, unit = reference.slot * slot_size, 1 << reference.level
        end_x, end_y = float64(ends[index, 0]), float64(ends[index, 1])
        for renew in range(0 if reference.rows else 1, 2):
            if renew:
                level = levels[reference.level]
                x, y = starts[index, 0] / unit, starts[index, 1] / unit
                left, columns = crop(x, end_x / unit, side, level.width)
                top, rows = crop(y, end_y / unit, side, level.height)
                if columns * rows == 0:
                    break
                reference.left, reference.top = left, top
                reference.columns, reference.rows = columns, rows
                reference.xx, reference.xy, reference.yx, reference.yy = unit, 0, 0, unit
                reference.centre = cut_template(
                    first, level, x + left, y + top, columns, rows, memory, at + _HEAD
                )
                _invert_equations(reference, memory, at, patch)
            x, y, fitted = _fit(second, levels, reference, end_x, end_y, memory, at, patch)
            near = (x - end_x) * (x - end_x) + (y - end_y) * (
                y - end_y
            ) < MOST_CORRECTION * MOST_CORRECTION * unit * unit
            inside = (
                MARGIN <= x <= finest.width - 1 - MARGIN
                and MARGIN <= y <= finest.height - 1 - MARGIN
            )
            if near and inside and fitted >= least_zncc:
                ends[index, 0], ends[index, 1], zncc[index] = x, y, fitted
                break
            reference.rows = 0


def reference_levels(scales: np.ndarray, window: int, pyramid: Pyramid) -> np.ndarray:
    """For keypoints of these scales, the finest levels on which a window holds all of them."""
    levels = np.ceil(np.log2(scales * (SCALES_A_WINDOW / min(window, LARGEST_WINDOW))))
    return np.minimum(np.maximum(levels, 0), len(pyramid) - 1)


class ReferencePatches:
    """The templates of all reference patches. Each point keeps the rest, as REFERENCE_DTYPE."""

    def __init__(self) -> None:
        self._side = self._slots = 0
        self._slot_size, self._memory = _HEAD, aligned_zeros(0)
        self._patch = aligned_zeros(_PATCH_SIZE)

    def free_slots(self, count: int, taken: np.ndarray) -> np.ndarray:
        """Slots for new reference patches."""
        self._slots = max(self._slots, len(taken) + count)
        free = np.ones(self._slots, bool)
        free[taken] = False
        return free.nonzero()[0][:count]

    def align(
        self,
        pyramids: Pair,
        references: np.ndarray,
        starts: np.ndarray,
        ends: np.ndarray,
        window: int,
    ) -> np.ndarray:
        """Correct `ends` and update the references, in place. Returns the ZNCC, 0 if none fits."""
        if (side := min(window, LARGEST_WINDOW)) != self._side:
            self._side, self._slot_size, references["rows"] = side, _HEAD + template_size(side), 0
        if len(self._memory) < self._slots * self._slot_size:
            old, self._memory = self._memory, aligned_zeros(self._slots * self._slot_size)
            self._memory[: len(old)] = old
        zncc = np.zeros(len(starts), np.float32)
        memory = self._memory, self._slot_size, self._patch
        _align_references(
            *pair_arrays(pyramids), references, starts, ends, side, LEAST_ZNCC, *memory, zncc
        )
        return zncc


def align_once(
    pyramids: Pair, starts: np.ndarray, ends: np.ndarray, window: int, least_zncc: float
) -> tuple[np.ndarray, np.ndarray]:
    """`ReferencePatches.align` for points that keep no reference; returns ZNCC and references."""
    side, zncc = min(window, LARGEST_WINDOW), np.zeros(len(starts), np.float32)
    slot_size, references = _HEAD + template_size(side), np.zeros(len(starts), REFERENCE_DTYPE)
    scratch = scratch_floats(slot_size + _PATCH_SIZE)
    memory = scratch[:slot_size], slot_size, scratch[slot_size:]
    _align_references(
        *pair_arrays(pyramids), references, starts, ends, side, least_zncc, *memory, zncc
    )
    return zncc, references
