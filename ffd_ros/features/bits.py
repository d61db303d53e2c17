"""From harmonics to the 256 bits of the `ffd` descriptor, by weights that training/ learns.

For each order of harmonic, the channels are mixed into 16 complex numbers. Turning the image turns
them all alike, so the product of one with the conjugate of the next does not change: no orientation
is needed, and none can be wrong. A bit is the sign of a weighted sum of these products and of the
channels' sums. An upright descriptor weighs the harmonics themselves.
"""

from __future__ import annotations

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import types, uintp

from ffd_ros.features.harmonics import CHANNELS, ORDERS, SIZE
from ffd_ros.features.lanes import LANES, by_keypoint, get, put, splat, transform, vectors
from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import MEMORY, maximum, minimum, multiply_add, square_root
from ffd_ros.kernels.vectors import Vector
from ffd_ros.kernels.words import add_pair_products, append_signs, pack_pair, splat_word

BITS, MIXES = 256, 16
#: The channels' sums, then the real and imaginary part of each product.
INVARIANTS = CHANNELS + 2 * ORDERS * MIXES
#: A mix z enters the products as z / (|z|^2 + SOFTENING)^(1/4), so that no strong one rules.
SOFTENING = np.float32(0.05)
#: What the bits weigh is first made an int16, with this for 1.
ONE = np.float32(4096)
WEIGHTS_FILE = Path(__file__).with_name("weights.npz")

_WORDS = BITS // 32


class _Weights(NamedTuple):
    mixing: np.ndarray  # order, harmonics' cosine then sine parts, mixes' real then imaginary parts
    pairs: np.ndarray  # by four bits, by pair of values, by bit: two int16 in a word
    offsets: np.ndarray  # for each bit


@functools.cache
def _weights(upright: bool) -> _Weights:
    with np.load(WEIGHTS_FILE) as file:
        prefix = "upright_" if upright else ""
        mixing, weights, offsets = (
            file["mixing"],
            file[f"{prefix}weights"],
            file[f"{prefix}offsets"],
        )
    real = np.block([[mixing.real, mixing.imag], [-mixing.imag, mixing.real]])
    pairs = weights.astype(np.int16).reshape(BITS // 4, 4, -1, 2).transpose(0, 2, 1, 3).ravel()
    return _Weights(np.ascontiguousarray(real, np.float32), pairs.view(np.int32), offsets)


def to_bits(harmonics: np.ndarray, upright: bool) -> np.ndarray:
    """A row of 32 bytes for each lane of each group; the first bit is the first byte's highest."""
    weights, groups = _weights(upright), len(harmonics) // (SIZE * LANES)
    values, words = harmonics, vectors(groups * _WORDS)
    if not upright:
        values = vectors(groups * INVARIANTS)
        _invariants(harmonics, weights.mixing, vectors(2 * MIXES), values)
    _signs(values, weights.pairs, weights.offsets, vectors(SIZE), words)
    return by_keypoint(words.view(np.uint32), _WORDS).astype(">u4", order="C").view(np.uint8)


@inline
def _softened(mixes: np.ndarray, index: int) -> tuple[Vector, Vector]:
    x, y = get(mixes, index), get(mixes, MIXES + index)
    squared = multiply_add(x, x, multiply_add(y, y, splat(SOFTENING)))
    gain = splat(np.float32(1)) / square_root(square_root(squared))
    return gain * x, gain * y


@kernel(MEMORY, types.float32[:, :, ::1], MEMORY, MEMORY)
def _invariants(
    harmonics: np.ndarray, mixing: np.ndarray, mixes: np.ndarray, out: np.ndarray
) -> None:
    for group in range(len(harmonics) // (SIZE * LANES)):
        for channel in range(CHANNELS):
            put(out, group * INVARIANTS + channel, get(harmonics, group * SIZE + channel))
        for order in range(ORDERS):
            start = group * SIZE + (1 + 2 * order) * CHANNELS
            transform(mixing[order], harmonics, start, mixes, 0)
            u, v = _softened(mixes, MIXES - 1)
            for index in range(MIXES):
                x, y = _softened(mixes, index)
                at = group * INVARIANTS + CHANNELS + 2 * (order * MIXES + index)
                put(out, at, x * u + y * v)
                put(out, at + 1, y * u - x * v)
                u, v = x, y


@inline
def _fixed(value: Vector) -> Vector:
    limit = np.float32(32767)
    return maximum(minimum(value * splat(ONE), splat(limit)), splat(-limit))


@inline
def _packed(values: np.ndarray, pair: int) -> Vector:
    return pack_pair(_fixed(get(values, 2 * pair)), _fixed(get(values, 2 * pair + 1)))


@inline
def _offsets(offsets: np.ndarray, bit: int) -> tuple[Vector, Vector, Vector, Vector]:
    return (
        splat_word(offsets[uintp(bit)]),
        splat_word(offsets[uintp(bit + 1)]),
        splat_word(offsets[uintp(bit + 2)]),
        splat_word(offsets[uintp(bit + 3)]),
    )


@kernel(MEMORY, types.int32[::1], types.int32[::1], MEMORY, MEMORY)
def _signs(
    values: np.ndarray, weights: np.ndarray, offsets: np.ndarray, pairs: np.ndarray, out: np.ndarray
) -> None:
    """Whether weights @ values + offsets < 0. In int16 a lane takes two products at once.

    Two groups at a time share the loads of the weights.
    """
    count, groups = len(weights) // BITS, len(out) // (_WORDS * LANES)
    for group in range(0, groups, 2):
        other = min(group + 1, groups - 1)
        for pair in range(count):
            put(pairs, 2 * pair, _packed(values, group * count + pair))
            put(pairs, 2 * pair + 1, _packed(values, other * count + pair))
        word = other_word = splat(np.float32(0))
        for bit in range(0, BITS, 4):
            sums = other_sums = _offsets(offsets, bit)
            for pair in range(count):
                at = bit * count + 4 * pair
                sums = add_pair_products(sums, get(pairs, 2 * pair), weights, at)
                other_sums = add_pair_products(other_sums, get(pairs, 2 * pair + 1), weights, at)
            word, other_word = append_signs(word, sums), append_signs(other_word, other_sums)
            put(out, group * _WORDS + bit // 32, word)
            put(out, other * _WORDS + bit // 32, other_word)
