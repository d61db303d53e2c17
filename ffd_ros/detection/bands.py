"""Splitting a frame into bands of rows, one a thread."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ffd_ros.detection.extrema import BLOCK
from ffd_ros.detection.keypoints import KEYPOINT_DTYPE, raw
from ffd_ros.detection.rings import Rings, leads
from ffd_ros.detection.scan import SCANNERS
from ffd_ros.detection.selection import Workspace, interleave, take_strongest
from ffd_ros.kernels.threads import Helpers, usable_cores

# Under this many pixels a band, waking a thread costs about as much as it saves.
_PIXELS_PER_THREAD = 400_000
_MOST_AUTOMATIC_THREADS = 4
# The caller's band is larger by what it can scan while a helper wakes up.
_HEAD_START_PIXELS = 30_000
_SPARE_KEYPOINTS = 65536


#: Takes keypoints, and returns those that may stay.
Allow = Callable[[np.ndarray], np.ndarray]


class Layout(NamedTuple):
    """All that the bands depend on."""

    width: int
    height: int
    num_levels: int
    border: int
    threads: int
    dtype: np.dtype  # of the pyramid
    is_thinned: bool  # whether its coarse layers have only even rows


class DetectionRequest(NamedTuple):
    """What to find in a frame."""

    source: np.ndarray  # SOURCE_DTYPE
    rule: np.ndarray  # RULE_DTYPE
    limit: int  # only so many of the strongest are needed; 0 for all
    allow: Allow | None  # leaves out some keypoints before that


class Band:
    """Rows top..bottom-1 of an image, with the memory to scan them."""

    def __init__(self, top: int, bottom: int, layout: Layout) -> None:
        width, height, num_levels, _, _, dtype, is_thinned = layout
        self._extent = top, bottom, width
        self.rings = Rings(width, height, num_levels, dtype, is_thinned)
        self._kernel = SCANNERS[dtype]
        self._turn = BLOCK * width * num_levels  # the most keypoints that one turn could add
        self._found = np.empty(self._turn + _SPARE_KEYPOINTS, KEYPOINT_DTYPE)
        self._workspace = Workspace()

    def scan(self, request: DetectionRequest, owned: bool = False) -> np.ndarray:
        """The band's keypoints, strongest first."""
        rings, count, done = self.rings, 0, 0
        arguments = *request[:2], self._extent, rings.memory, rings.rows, rings.layers, rings.hits
        while True:
            count, done = self._kernel(
                *arguments, rings.floats, rings.ranks, rings.marks, done, self._found, count
            )
            if done < 0:
                return self._rank(self._found[:count], request, owned)
            # The buffer is full. With a limit the weak can go, so memory does not grow with area.
            kept = (
                self._rank(self._found[:count], request) if request.limit else self._found[:count]
            )
            count = len(kept)
            if 2 * count + self._turn >= len(self._found):
                self._found = np.empty(2 * len(self._found), KEYPOINT_DTYPE)
            raw(self._found)[:count] = raw(kept)

    def _rank(
        self, found: np.ndarray, request: DetectionRequest, owned: bool = False
    ) -> np.ndarray:
        found = request.allow(found) if request.allow else found
        ranked = self._workspace.keypoints(min(len(found), request.limit or len(found)), owned)
        take_strongest(found, ranked, self._workspace.scratch(len(found)))
        return ranked


class Bands:
    """The bands of one image size, and the threads that scan them."""

    def __init__(self, layout: Layout) -> None:
        width, height, num_levels, border, threads, _, _ = layout
        worth = min(usable_cores(), _MOST_AUTOMATIC_THREADS, width * height // _PIXELS_PER_THREAD)
        # Each band recomputes the rows that the filters reach beyond it; thinner ones gain nothing.
        rows = height - 2 * border
        count = max(1, min(threads or worth, rows // leads(num_levels)[0]))
        head = min(_HEAD_START_PIXELS // width, rows // 4)
        edges = [border, *(border + head + (rows - head) * (i + 1) // count for i in range(count))]
        self._bands = [Band(top, bottom, layout) for top, bottom in itertools.pairwise(edges)]
        self._helpers = Helpers(count - 1)
        self._workspaces = Workspace(), Workspace()

    def scan(self, request: DetectionRequest, owned: bool = False) -> np.ndarray:
        """The frame's keypoints, strongest first; unless `owned`, the next scan reuses them."""
        if len(self._bands) == 1:
            return self._bands[0].scan(request, owned)
        found, *others = self._helpers.run(
            [functools.partial(b.scan, request) for b in self._bands]
        )
        for index, other in enumerate(others):
            total, final = len(found) + len(other), owned and other is others[-1]
            both = self._workspaces[index % 2].keypoints(min(total, request.limit or total), final)
            interleave(found, other, both)
            found = both
        return found
