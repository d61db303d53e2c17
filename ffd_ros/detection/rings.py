"""Where the pyramid's rows live: one ring a layer, just deep enough, so that they stay in cache."""

from __future__ import annotations

import contextlib
import mmap

import numpy as np

from ffd_ros.detection.candidates import BATCH_SIZE
from ffd_ros.detection.extrema import BLOCK, SPARE_RANKS
from ffd_ros.kernels.vectors import LANES, aligned_zeros

_HUGE_PAGE = 2 << 20


def reaches(num_levels: int) -> list[int]:
    """For each layer, how far the next layer's filter reads beyond a pixel."""
    return [2] + [2 << j for j in range(num_levels + 2)] + [0]


def leads(num_levels: int) -> list[int]:
    """For each layer, how far from a keypoint its pixels still matter."""
    reach = reaches(num_levels)
    return [1 + sum(reach[layer:]) for layer in range(len(reach))]


def _zeros_on_huge_pages(count: int, dtype: np.dtype) -> np.ndarray:
    """Aligned zeros. One huge page maps evenly onto the cache, and saves 5%."""
    pages = -(-dtype.itemsize * count // _HUGE_PAGE) + 1
    block = mmap.mmap(-1, pages * _HUGE_PAGE, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):  # only Linux has them, and not every one
        block.madvise(mmap.MADV_HUGEPAGE)
    zeros = np.frombuffer(block, dtype)
    return zeros[-zeros.ctypes.data % _HUGE_PAGE // dtype.itemsize :][:count]


class Rings:
    """The working memory of one thread, for images of one size."""

    def __init__(self, width: int, height: int, num_levels: int, dtype: np.dtype) -> None:
        reach, lead = reaches(num_levels), leads(num_levels)
        last = len(lead) - 1
        vectors = -(-width // LANES)
        self.rows = np.empty((last + 1, height), np.int64)
        size = LANES
        for layer in range(last + 1):
            # A row is read by the next layer's filter, and by the extrema search, which has to
            # wait for the third layer after it.
            waiting = lead[layer] - lead[min(layer + 3, last)] + 2 if layer else 0
            depth = min(BLOCK + max(2 * reach[layer], waiting), height)
            margin = max(reach[layer], LANES)
            # An odd number of vectors a row keeps the rows in different cache sets.
            stride = ((vectors + 2 * margin // LANES) | 1) * LANES
            self.rows[layer] = size + margin + np.arange(height) % depth * stride
            size += depth * stride
        self.memory = _zeros_on_huge_pages(size + SPARE_RANKS, dtype)
        #: For a batch of candidates, or a row of the image.
        self.floats = aligned_zeros(max(BATCH_SIZE, vectors * LANES), np.float32)
        #: For the first sieve: a block, and a row above and below it.
        self.ranks = aligned_zeros((BLOCK + 2) * (width + 3 * SPARE_RANKS), np.int16)
        self.layers = np.array([lead, reach], np.int64)
        self.hits = np.empty((3, width // 8 + LANES), np.int64)
