"""Nearest neighbours among 256-bit descriptors, both ways, in one pass over all pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import types, uintp

from ffd_ros.features.lanes import LANES, load, splat, vectors
from ffd_ros.kernels.jit import kernel
from ffd_ros.kernels.simd import lane, maximum, minimum, store, where_less
from ffd_ros.kernels.words import differing_bits, splat_word

BYTES = 32
_WORDS = BYTES // 4
_FAR = 1000  # beyond any distance


class Neighbours(NamedTuple):
    """What a search between two sets finds. Of equally near ones, the first counts."""

    forward: np.ndarray  # for each of the first set, the index of its nearest in the second
    distances: np.ndarray  # n x 2: to that one and to the runner-up
    backward: np.ndarray  # for each of the second set, the index of its nearest in the first


def hamming_neighbours(first: np.ndarray, second: np.ndarray) -> Neighbours:
    """Search between two non-empty, contiguous n x 32 arrays of bytes."""
    padded = np.zeros((-(-len(second) // LANES) * LANES, _WORDS), np.uint32)
    padded[: len(second)] = second.view(np.uint32)
    blocks = vectors(padded.size // LANES).view(np.uint32)
    blocks.reshape(-1, _WORDS, LANES)[:] = padded.reshape(-1, LANES, _WORDS).transpose(0, 2, 1)
    penalties, least, backward = vectors(3 * len(padded) // LANES).reshape(3, -1)
    penalties[: len(second)] = 0
    penalties[len(second) :] = least[:] = _FAR
    forward, distances = np.empty(len(first), np.int64), np.empty((len(first), 2), np.float32)
    _search(first.view(np.uint32).ravel(), blocks, penalties, least, backward, forward, distances)
    return Neighbours(forward, distances, backward[: len(second)].view(np.int32))


@kernel(
    *[types.uint32[::1]] * 2, *[types.float32[::1]] * 3, types.int64[::1], types.float32[:, ::1]
)
def _search(
    first: np.ndarray,
    blocks: np.ndarray,
    penalties: np.ndarray,
    least: np.ndarray,
    backward: np.ndarray,
    forward: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Each lane is one of the second set, and `penalties` rule out those that only pad it."""
    far, one = np.float32(_FAR), splat(np.float32(1))
    for row in range(len(forward)):
        best, runner_up, index = splat(far), splat(far), splat_word(row)
        block = best_block = one - one
        for at in range(0, len(least), LANES):
            distance = differing_bits(first, row * _WORDS, blocks, at * _WORDS)
            distance, before = distance + load(penalties, at), load(least, at)
            store(backward, at, where_less(distance, before, index, load(backward, at)))
            store(least, at, minimum(distance, before))
            best_block = where_less(distance, best, block, best_block)
            runner_up = minimum(runner_up, maximum(distance, best))
            best, block = minimum(distance, best), block + one
        # With the distance above the index in one number, the least is the first of the nearest.
        winner, second = _FAR << 32, _FAR << 32
        for place in range(LANES):
            key = int(lane(best, place)) << 32 | int(lane(best_block, place)) * LANES + place
            second = min(second, min(max(key, winner), int(lane(runner_up, place)) << 32))
            winner = min(winner, key)
        forward[uintp(row)] = winner & 0xFFFF_FFFF
        distances[uintp(row), 0], distances[uintp(row), 1] = winner >> 32, second >> 32
