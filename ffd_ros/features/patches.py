"""The patch about a keypoint: circles of samples, farther apart and more blurred towards the rim.

Turning the image only shifts such a patch along its circles, and a wrong scale shifts it across
them by less than a square patch's corners would move.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numba import types, uintp

from ffd_ros.features.lanes import LANES, get, put, splat, vectors
from ffd_ros.features.pyramid import FINEST_BLUR, LEVELS, build_pyramid
from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import MEMORY, maximum, minimum, multiply_add
from ffd_ros.kernels.vectors import Vector
from ffd_ros.kernels.words import bilinear, pixel_and_shares, take

CIRCLES, SPOKES = 10, 24
SAMPLES = CIRCLES * SPOKES
#: Of the circles, in keypoint scales.
RADII = np.geomspace(1.2 + 2, 17 + 2, CIRCLES) - 2
#: The deviation of the Gaussian blur that each circle should have, in keypoint scales.
BLURS = np.maximum(0.75, 0.12 * RADII)
#: A cell lies between two circles and two spokes. These are the radii of their middles.
CELL_RADII = (RADII[1:] + RADII[:-1]) / 2

_CELL_SHAPES = (np.diff(RADII) / (CELL_RADII * 2 * np.pi / SPOKES)).astype(np.float32)
_TURNS = 2 * np.pi * np.arange(SPOKES) / SPOKES
_COSINES, _SINES = np.cos(_TURNS).astype(np.float32), np.sin(_TURNS).astype(np.float32)
_RADII = RADII.astype(np.float32)
_LEVEL_OFFSETS = (2 * np.log2(BLURS / FINEST_BLUR) + 0.5).astype(np.float32)
_GROUPS_AT_ONCE = 512 // LANES  # their patches stay in the second-level cache


def sample_patches(grey: np.ndarray, blobs: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of the keypoints at a time, and their patches in groups, which the next turn reuses.

    `blobs` has three rows: the keypoints' x, y and scale. Beyond the image, its edge continues.
    """
    count = blobs.shape[1]
    groups = -(-count // LANES)
    places = np.empty((4, groups * LANES), np.float32)
    places[:3, :count], places[:3, count:] = blobs, blobs[:, :1]
    places[3] = 2 * np.log2(places[2])
    finest = places[3].min(initial=LEVELS) + _LEVEL_OFFSETS[0]
    pyramid = build_pyramid(grey, min(int(finest), LEVELS - 1))
    room, scratch = vectors(min(groups, _GROUPS_AT_ONCE) * SAMPLES), vectors(3 * SPOKES)
    for first in range(0, groups, _GROUPS_AT_ONCE):
        patches = room[: (groups - first) * SAMPLES * LANES]
        _sample(pyramid.pixels, pyramid.table, places, first, scratch, patches)
        yield slice(first * LANES, first * LANES + len(patches) // SAMPLES), patches


@inline
def _clip(value: Vector, highest: Vector) -> Vector:
    """NaN becomes 0, so that no keypoint can lead outside the pixels."""
    return minimum(maximum(value, splat(np.float32(0))), highest)


@kernel(
    types.uint16[::1], types.float32[:, ::1], types.float32[:, ::1], types.int64, MEMORY, MEMORY
)
def _sample(
    pixels: np.ndarray,
    levels: np.ndarray,
    places: np.ndarray,
    first: int,
    scratch: np.ndarray,
    patches: np.ndarray,
) -> None:
    """Fill `patches`, spoke by spoke from the inside out, for the groups from `first` on."""
    top = splat(np.float32(levels.shape[1] - 1))
    for group in range(len(patches) // (SAMPLES * LANES)):
        for circle in range(CIRCLES):
            level = _clip(get(places[3], first + group) + splat(_LEVEL_OFFSETS[circle]), top)
            layout, zoom = (take(levels[0], level), take(levels[1], level)), take(levels[2], level)
            right, bottom = take(levels[3], level), take(levels[4], level)
            x, y = zoom * get(places[0], first + group), zoom * get(places[1], first + group)
            radius = zoom * get(places[2], first + group) * splat(_RADII[circle])
            for spoke in range(SPOKES):
                u = _clip(multiply_add(radius, splat(_COSINES[spoke]), x), right)
                v = _clip(multiply_add(radius, splat(_SINES[spoke]), y), bottom)
                pixel, across, down = pixel_and_shares(layout, u, v)
                put(scratch, 3 * spoke, pixel)
                put(scratch, 3 * spoke + 1, across)
                put(scratch, 3 * spoke + 2, down)
            # In a loop of their own, many loads can be under way at once.
            for spoke in range(SPOKES):
                at = group * SAMPLES + spoke * CIRCLES + circle
                put(patches, at, bilinear(pixels, scratch, 3 * spoke * LANES))


@inline
def spoke_pair(group: int, spoke: int) -> tuple[int, int]:
    """Where a spoke and the next one start in the patches."""
    after = spoke + 1 if spoke + 1 < SPOKES else 0
    return group * SAMPLES + spoke * CIRCLES, group * SAMPLES + after * CIRCLES


@inline
def cell_gradient(patches: np.ndarray, spokes: tuple[int, int], cell: int) -> tuple[Vector, Vector]:
    """The gradient outwards and around, times twice the cell's depth."""
    a, b = spokes
    diagonal = get(patches, b + cell + 1) - get(patches, a + cell)
    other = get(patches, a + cell + 1) - get(patches, b + cell)
    return diagonal + other, (diagonal - other) * splat(_CELL_SHAPES[uintp(cell)])
