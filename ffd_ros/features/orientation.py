"""An orientation for each keypoint, which FFD itself does not give.

It is the peak of a smoothed histogram of gradient directions. ORB's intensity centroid would be
cheaper, but at the middle of a blob the centroid is the keypoint itself. Lanes cannot each add to a
bin of their own, so the histogram is kept as its first six harmonics; smoothing leaves no others.
"""

from __future__ import annotations

import numpy as np

from ffd_ros.features.lanes import LANES, get, put, splat, transform, vectors
from ffd_ros.features.patches import CELL_RADII, SAMPLES, SPOKES, cell_gradient, spoke_pair
from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import MEMORY, maximum, multiply_add, square_root, where_less
from ffd_ros.kernels.vectors import Vector

BINS, HARMONICS = 36, 6
#: The histogram is smoothed by a Gaussian of this many radians.
SMOOTHING = np.radians(20)
#: For the inner cells: their area, in a Gaussian window of three keypoint scales.
WINDOW = (CELL_RADII * np.exp(-(CELL_RADII**2) / (2 * 3**2)))[:5].astype(np.float32)

_TURNS = 2 * np.pi * (np.arange(SPOKES) + 0.5) / SPOKES
_COSINES, _SINES = np.cos(_TURNS).astype(np.float32), np.sin(_TURNS).astype(np.float32)
_ORDERS = np.arange(1, HARMONICS + 1)[:, None]
# From the harmonics, cosines before sines, to bins -1..BINS+2.
_WAVES = np.exp(
    2j * np.pi * _ORDERS * np.arange(-1, BINS + 3) / BINS - (SMOOTHING * _ORDERS) ** 2 / 2
)
_TO_BINS = np.vstack([_WAVES.real, _WAVES.imag]).astype(np.float32)
_GRADIENTS = 4 * SPOKES * len(WINDOW)  # vectors of scratch memory, which the bins then reuse
_TURN = np.float32(2 * np.pi)

_Harmonics = tuple[Vector, Vector, Vector, Vector, Vector, Vector]


def orientations(patches: np.ndarray) -> np.ndarray:
    """Radians in 0..2 pi, from the x axis towards the y axis; 0 for a flat patch."""
    angles = np.empty(len(patches) // SAMPLES, np.float32)
    _orient(patches, vectors(_GRADIENTS), angles)
    return angles


@inline
def _add_waves(sums: _Harmonics, twice_cosine: Vector, zeroth: Vector, a: Vector) -> _Harmonics:
    """Add w cos(k t) or w sin(k t) for k = 1..6, from those for 0 and 1, as Chebyshev did."""
    back = splat(np.float32(-1))
    b = multiply_add(twice_cosine, a, back * zeroth)
    c = multiply_add(twice_cosine, b, back * a)
    d = multiply_add(twice_cosine, c, back * b)
    e = multiply_add(twice_cosine, d, back * c)
    f = multiply_add(twice_cosine, e, back * d)
    return sums[0] + a, sums[1] + b, sums[2] + c, sums[3] + d, sums[4] + e, sums[5] + f


@inline
def _peak(bins: np.ndarray, at: int) -> Vector:
    """The highest bin, refined by a parabola, in radians. Bin 0 is vector `at`."""
    zero = splat(np.float32(0))
    best = before = peak = after = zero
    for index in range(BINS):
        height = get(bins, at + index)
        before = where_less(peak, height, get(bins, at + index - 1), before)
        after = where_less(peak, height, get(bins, at + index + 1), after)
        best, peak = where_less(peak, height, splat(np.float32(index)), best), maximum(height, peak)
    bend = maximum(peak + peak - before - after, splat(np.float32(1e-9)))
    angle = (best + (after - before) / (bend + bend)) * splat(_TURN / np.float32(BINS))
    angle = where_less(angle, zero, angle + splat(_TURN), angle)
    return where_less(angle, splat(_TURN), angle, zero)


@inline
def _list_gradients(patches: np.ndarray, group: int, out: np.ndarray) -> None:
    """Write four vectors for each cell: its weighted gradient's x, y and size, and 2 x / size."""
    at = 0
    for spoke in range(SPOKES):
        spokes = spoke_pair(group, spoke)
        c, s = splat(_COSINES[spoke]), splat(_SINES[spoke])
        for cell in range(len(WINDOW)):
            outwards, around = cell_gradient(patches, spokes, cell)
            weight = splat(WINDOW[cell])
            x, y = weight * (c * outwards - s * around), weight * (s * outwards + c * around)
            put(out, at, x)
            put(out, at + 1, y)
            at += 4
    for at in range(0, _GRADIENTS, 4):
        x, y = get(out, at), get(out, at + 1)
        size = square_root(multiply_add(x, x, y * y))
        put(out, at + 2, size)
        put(out, at + 3, (x + x) / (size + splat(np.float32(1e-12))))


@kernel(MEMORY, MEMORY, MEMORY)
def _orient(patches: np.ndarray, scratch: np.ndarray, angles: np.ndarray) -> None:
    """Its loops are short, since one for all would spend its time waiting for results."""
    zero = splat(np.float32(0))
    for group in range(len(angles) // LANES):
        _list_gradients(patches, group, scratch)
        cosines = sines = zero, zero, zero, zero, zero, zero
        for at in range(0, _GRADIENTS, 4):
            twice_cosine = get(scratch, at + 3)
            cosines = _add_waves(cosines, twice_cosine, get(scratch, at + 2), get(scratch, at))
            sines = _add_waves(sines, twice_cosine, zero, get(scratch, at + 1))
        for order in range(HARMONICS):
            put(scratch, order, cosines[order])
            put(scratch, HARMONICS + order, sines[order])
        transform(_TO_BINS, scratch, 0, scratch, 2 * HARMONICS)
        put(angles, group, _peak(scratch, 2 * HARMONICS + 1))
