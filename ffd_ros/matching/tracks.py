"""Joining the matches of many pairs into points that have one position in each image.

A match's position in one image is a keypoint, and in the other wherever its patch fitted. So two
pairs put one point at slightly different places in an image that they share. The first of these
stays, and a later match is moved there by its affine map.
"""

from __future__ import annotations

import numpy as np

from ffd_ros.matching.correspondences import select, swapped, transfer
from ffd_ros.matching.growth import SAME_POINT
from ffd_ros.matching.neighbours import nearest_points

_CROWD = 8  # so many positions may be the same point, as in an image that is much smaller


class Tracks:
    """The points of some images. A point's number is the same in all of them."""

    def __init__(self, images: int) -> None:
        #: For each image, the n x 2 positions of its points, and their numbers.
        self.positions = [np.zeros((0, 2), np.float32)] * images
        self.points = [np.zeros(0, np.int64)] * images
        self._count = 0

    def __len__(self) -> int:
        """The number of points."""
        return self._count

    def add(self, first: int, second: int, matches: np.ndarray) -> None:
        """Take the correspondences of two images. Those of the most alike should come first."""
        in_first = self._rows_at(first, matches["first"])
        in_second = self._rows_at(second, matches["second"])
        forward, backward = (in_first >= 0) & (in_second < 0), (in_first < 0) & (in_second >= 0)
        self._extend(first, second, select(matches, forward), in_first[forward])
        self._extend(second, first, swapped(select(matches, backward)), in_second[backward])
        new = select(matches, (in_first < 0) & (in_second < 0))
        new = select(new, self._is_free(first, new["first"]) & self._is_free(second, new["second"]))
        points = self._count + np.arange(len(new))
        self._count += len(new)
        self._append(first, new["first"], points)
        self._append(second, new["second"], points)

    def shared(self, first: int, second: int) -> np.ndarray:
        """For the points that two images both have, the n x 2 indices into their `positions`."""
        _, *rows = np.intersect1d(self.points[first], self.points[second], True, True)
        return np.column_stack(rows)

    def _rows_at(self, image: int, positions: np.ndarray) -> np.ndarray:
        """The index of the image's point at each position, or -1."""
        near = nearest_points(positions, self.positions[image], 1)
        return np.where(near.distances <= SAME_POINT, near.indices, -1)[:, 0]

    def _is_free(self, image: int, positions: np.ndarray) -> np.ndarray:
        """Which positions are clear of the image's points, and of those before them in the list."""
        near = nearest_points(positions, positions, _CROWD)
        earlier = near.indices < np.arange(len(positions))[:, None]
        crowded = (earlier & (near.distances <= SAME_POINT)).any(axis=1)
        return ~crowded & (self._rows_at(image, positions) < 0)

    def _extend(self, source: int, target: int, matches: np.ndarray, rows: np.ndarray) -> None:
        """Give the target a position for these of the source's points, unless it has one."""
        points, firsts = np.unique(self.points[source][rows], return_index=True)
        positions = transfer(select(matches, firsts), self.positions[source][rows[firsts]])
        lacking = ~np.isin(points, self.points[target]) & self._is_free(target, positions)
        self._append(target, positions[lacking], points[lacking])

    def _append(self, image: int, positions: np.ndarray, points: np.ndarray) -> None:
        self.positions[image] = np.concatenate([self.positions[image], positions])
        self.points[image] = np.concatenate([self.points[image], points])
