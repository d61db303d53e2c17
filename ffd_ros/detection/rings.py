"""Where the pyramid's rows live: one ring a layer, just deep enough, so that they stay in cache."""

from __future__ import annotations

import contextlib
import math
import mmap

import numpy as np

from ffd_ros.detection.candidates import BATCH_SIZE
from ffd_ros.detection.extrema import BLOCK, RANK_ROWS, SPARE_RANKS
from ffd_ros.kernels.vectors import LANES, aligned_zeros

_HUGE_PAGE = 2 << 20


def reaches(num_levels: int) -> list[int]:
    """For each layer and C_(N+2), how far the next layer's filter reads beyond a pixel."""
    return [2] + [2 << j for j in range(num_levels + 2)] + [0]


def leads(num_levels: int) -> list[int]:
    """For each layer and C_(N+2), how far from a keypoint its pixels still matter."""
    reach = reaches(num_levels)
    return [1 + sum(reach[layer:]) for layer in range(len(reach))]


def strides(num_levels: int, is_thinned: bool) -> list[int]:
    """For each layer and C_(N+2), the step from one row that is filtered to the next.

    From C_4 on, the taps and the blobs are so wide that the even rows are enough.
    """
    return [2 if is_thinned and layer >= 5 else 1 for layer in range(num_levels + 4)]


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

    def __init__(
        self, width: int, height: int, num_levels: int, dtype: np.dtype, is_thinned: bool
    ) -> None:
        reach, lead = reaches(num_levels), leads(num_levels)
        stride = strides(num_levels, is_thinned)
        last = len(lead) - 1
        vectors = -(-width // LANES)
        self.rows = np.empty((last, height), np.int64)
        size = LANES
        for layer in range(last):
            # A row is read by the next layer's filter, and around candidates, which have to wait
            # for the third layer after it. Those of the last level apply that filter themselves.
            waiting = lead[layer] - lead[min(layer + 3, last)] + 2 if layer else 0
            waiting += reach[layer] if layer == last - 1 else 0
            if stride[min(layer + 2, last - 1)] > 1:  # a block of even rows spans two turns
                waiting += BLOCK + 2
            depth = min(BLOCK + max(2 * reach[layer], waiting), height)
            margin = max(reach[layer], LANES)
            # An odd number of vectors a row keeps the rows in different cache sets.
            pitch = ((vectors + 2 * margin // LANES) | 1) * LANES
            self.rows[layer] = size + margin + np.arange(height) % depth * pitch
            size += depth * pitch
        self.memory = _zeros_on_huge_pages(size + 2 * LANES, dtype)
        #: For a batch of candidates, or a row of the image.
        self.floats = aligned_zeros(max(BATCH_SIZE, vectors * LANES), np.float32)
        #: For the first sieve: each level's latest ranks, and the marks of its blocks that wait.
        shape = num_levels, RANK_ROWS, (width + 3 * SPARE_RANKS) & -SPARE_RANKS
        self.ranks = aligned_zeros(math.prod(shape), np.int16).reshape(shape)
        blocks = reach[last - 1] // BLOCK + 1
        self.marks = np.empty((num_levels, blocks, width // 8 + LANES), np.int64)
        self.layers = np.array([lead, reach, stride], np.int64)
        self.hits = np.empty((3, width // 8 + LANES), np.int64)
