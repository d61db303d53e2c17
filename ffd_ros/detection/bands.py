"""Splitting a frame into bands of rows, one a thread."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

import numpy as np

from ffd_ros.detection.keypoints import KEYPOINT_DTYPE, raw
from ffd_ros.detection.rings import BLOCK, Rings, leads
from ffd_ros.detection.scan import scan_band

#: Given a band's keypoints so far, returns those that can still be part of the result.
Prune = Callable[[np.ndarray], np.ndarray]

# Under this many pixels a band, waking a thread costs about as much as it saves.
_PIXELS_PER_THREAD = 250_000
_MOST_AUTOMATIC_THREADS = 4
_SPARE_KEYPOINTS = 65536


def automatic_threads(pixels: int) -> int:
    """How many threads an image of this size is worth on the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, _MOST_AUTOMATIC_THREADS, pixels // _PIXELS_PER_THREAD))


class Band:
    """Rows top..bottom-1 of an image, with the memory to scan them."""

    def __init__(self, top: int, bottom: int, width: int, height: int, num_levels: int) -> None:
        self.extent = top, bottom, width
        self.rings = Rings(width, height, num_levels)
        self._turn = BLOCK * width * num_levels  # the most keypoints that one turn could add
        self._found = np.empty(self._turn + _SPARE_KEYPOINTS, KEYPOINT_DTYPE)

    def scan(self, source: np.ndarray, rule: np.ndarray, prune: Prune | None) -> np.ndarray:
        """The band's keypoints, unsorted, in memory that the next scan reuses."""
        rings, count, done = self.rings, 0, 0
        while True:
            count, done = scan_band(
                source,
                rule,
                self.extent,
                rings.memory,
                rings.rows,
                rings.layers,
                rings.hits,
                done,
                self._found,
                count,
            )
            if done < 0:
                return self._found[:count]
            kept = prune(self._found[:count]) if prune else self._found[:count]
            count = len(kept)
            if 2 * count + self._turn >= len(self._found):
                self._found = np.empty(2 * len(self._found), KEYPOINT_DTYPE)
            raw(self._found)[:count] = raw(kept)


class Bands:
    """The bands of one image size, and the threads that scan them.

    These are Python's threads on kernels that release the GIL. They sleep between frames, and
    Numba's threading layers, one of which aborts when two threads enter it, are never started.
    """

    def __init__(self, width: int, height: int, num_levels: int, border: int, threads: int) -> None:
        rows = height - 2 * border
        # Each band recomputes the rows that the filters reach beyond it; thinner ones gain nothing.
        threads = threads or automatic_threads(width * height)
        count = max(1, min(threads, rows // leads(num_levels)[0]))
        edges = [border + rows * index // count for index in range(count + 1)]
        self._bands = [Band(top, end, width, height, num_levels) for top, end in pairwise(edges)]
        self._pool = ThreadPoolExecutor(max(count - 1, 1), "ffd_band")

    def scan(self, source: np.ndarray, rule: np.ndarray, prune: Prune | None) -> list[np.ndarray]:
        """The keypoints of each band."""
        first, *others = self._bands
        jobs = [self._pool.submit(band.scan, source, rule, prune) for band in others]
        try:
            found = [first.scan(source, rule, prune)]
            # A band that no thread has started, on a busy machine or after a fork, is done here.
            for band, job in zip(others, jobs, strict=True):
                found.append(band.scan(source, rule, prune) if job.cancel() else job.result())
        except BaseException:
            # The threads read the image by its address, so they must end before it is released.
            wait([job for job in jobs if not job.cancel()])
            raise
        return found
