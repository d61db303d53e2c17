"""From a patch to the harmonics of its gradient histograms, on which the `ffd` descriptor rests.

A channel is one of three rings, with one of six gradient directions counted from the outward one.
Each has a histogram over twelve sectors, normalised and rooted as in RootSIFT. Turning the image by
an angle t only multiplies harmonic n of every channel by exp(i n t).
"""

from __future__ import annotations

import numpy as np

from ffd_ros.features.lanes import LANES, get, put, splat, transform, vectors
from ffd_ros.features.patches import CIRCLES, SAMPLES, SPOKES, cell_gradient, spoke_pair
from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import MEMORY, maximum, multiply_add, square_root
from ffd_ros.kernels.vectors import Vector

RINGS, DIRECTIONS, SECTORS, ORDERS = 3, 6, SPOKES // 2, 3
CHANNELS = RINGS * DIRECTIONS
#: A keypoint's values: all channels' sums, then their cosine and their sine parts for n = 1, 2, 3.
SIZE = (1 + 2 * ORDERS) * CHANNELS
#: A gradient counts for a direction by how far their cosine exceeds this.
LEAST_COSINE = np.float32(0.18)
#: The share of each cell along a spoke in each ring.
RING_SHARES = np.maximum(1 - np.abs(np.arange(CIRCLES - 1)[:, None] - [1, 4, 7]) / 3, 0).astype(
    "f4"
)

# Each ring has the middle one's shares, and the first and last lack a cell beyond them.
_RIM, _FLANK, _MIDDLE = RING_SHARES[2:5, 1]
_WAVES = np.exp(2j * np.pi * np.outer(np.arange(SECTORS), np.arange(1, ORDERS + 1)) / SECTORS)
# The last column only makes them eight.
_FOURIER = np.column_stack([np.ones(SECTORS), _WAVES.view(float), np.zeros(SECTORS)]).astype("f4")
_HISTOGRAM = CHANNELS * SPOKES  # in the scratch memory, after the sums along the spokes
_SPECTRUM = _HISTOGRAM + SECTORS

_Directions = tuple[Vector, Vector, Vector, Vector, Vector, Vector]


def harmonics(patches: np.ndarray) -> np.ndarray:
    """Groups of SIZE vectors. The squares of all histograms sum to 1, or for a flat patch to 0."""
    out = vectors(len(patches) // (SAMPLES * LANES) * SIZE)
    _harmonics(patches, vectors(_SPECTRUM + _FOURIER.shape[1]), out)
    return out


@inline
def _directions(outwards: Vector, around: Vector) -> _Directions:
    """How much a gradient counts for 0, 60, ..., 300 degrees."""
    floor = splat(LEAST_COSINE) * square_root(multiply_add(outwards, outwards, around * around))
    half, aside = splat(np.float32(0.5)) * outwards, splat(np.float32(0.75**0.5)) * around
    zero, sixty, obtuse = splat(np.float32(0)), aside + half, aside - half
    below = zero - floor
    return (
        maximum(outwards - floor, zero),
        maximum(sixty - floor, zero),
        maximum(obtuse - floor, zero),
        maximum(below - outwards, zero),
        maximum(below - sixty, zero),
        maximum(below - obtuse, zero),
    )


@inline
def _add(sums: _Directions, share: float, counts: _Directions) -> _Directions:
    weight = splat(share)
    return (
        multiply_add(weight, counts[0], sums[0]),
        multiply_add(weight, counts[1], sums[1]),
        multiply_add(weight, counts[2], sums[2]),
        multiply_add(weight, counts[3], sums[3]),
        multiply_add(weight, counts[4], sums[4]),
        multiply_add(weight, counts[5], sums[5]),
    )


@inline
def _put_ring(sums: np.ndarray, ring: int, spoke: int, counts: _Directions) -> None:
    for direction in range(DIRECTIONS):
        put(sums, (ring * DIRECTIONS + direction) * SPOKES + spoke, counts[direction])


@inline
def _sum_along_spoke(patches: np.ndarray, group: int, spoke: int, sums: np.ndarray) -> None:
    """Set vector `channel * SPOKES + spoke` of `sums`, for every channel.

    A ring has three cells of its own, and a share in the one on either side.
    """
    zero, spokes = splat(np.float32(0)), spoke_pair(group, spoke)
    nothing = inner = here = zero, zero, zero, zero, zero, zero
    for ring in range(RINGS):
        counts = _directions(*cell_gradient(patches, spokes, 3 * ring))
        if ring:
            _put_ring(sums, ring - 1, spoke, _add(inner, _RIM, counts))
        here = _add(here, _FLANK, counts)
        counts = _directions(*cell_gradient(patches, spokes, 3 * ring + 1))
        here = _add(here, _MIDDLE, counts)
        counts = _directions(*cell_gradient(patches, spokes, 3 * ring + 2))
        inner, here = _add(here, _FLANK, counts), _add(nothing, _RIM, counts)
    _put_ring(sums, RINGS - 1, spoke, inner)


@kernel(MEMORY, MEMORY, MEMORY)
def _harmonics(patches: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    three = splat(np.float32(3))
    for group in range(len(out) // (SIZE * LANES)):
        for spoke in range(SPOKES):
            _sum_along_spoke(patches, group, spoke, scratch)
        total = splat(np.float32(1e-6))
        for channel in range(CHANNELS):
            at = channel * SPOKES
            a, b = get(scratch, at + SPOKES - 2), get(scratch, at + SPOKES - 1)
            for sector in range(SECTORS):
                # Sectors overlap: four wedges of cells each, weighted 1, 3, 3, 1.
                c, d = get(scratch, at + 2 * sector), get(scratch, at + 2 * sector + 1)
                count = multiply_add(three, b + c, a + d)
                put(scratch, _HISTOGRAM + sector, square_root(count))
                total, a, b = total + count, c, d
            transform(_FOURIER, scratch, _HISTOGRAM, scratch, _SPECTRUM)
            for part in range(1 + 2 * ORDERS):
                put(out, group * SIZE + part * CHANNELS + channel, get(scratch, _SPECTRUM + part))
        gain = splat(np.float32(1)) / square_root(total)
        for index in range(group * SIZE, (group + 1) * SIZE):
            put(out, index, gain * get(out, index))
