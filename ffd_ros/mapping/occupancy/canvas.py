"""The cells into which a map's scans are drawn: one by one, and all anew after a loop."""

from __future__ import annotations

import math
from collections.abc import Mapping

import cv2
import numpy as np

from ffd_ros.mapping.occupancy.grid import FREE, OCCUPIED, UNKNOWN, Grid
from ffd_ros.mapping.occupancy.scan import LAYER, LAYERS, RANGE, Scan
from ffd_ros.mapping.occupancy.settings import GridSettings
from ffd_ros.mapping.occupancy.tracing import CELL_DTYPE, trace

_MOVED = 0.4  # of a cell: a scan that has moved further at its full range is drawn again
_ROOM = 10.0  # metres that are added to a side that has to grow
_MOST_CELLS, _MOST_A_SIDE = 150_000_000, 32767  # the second is Nav2's limit
_MOST_NUMBER = np.iinfo(np.uint16).max
_STATES = np.repeat(np.array([UNKNOWN, OCCUPIED, FREE], np.int8), [1, 127, 128])


class Canvas:
    """Scans are known by their serial numbers, and are drawn in the order of those."""

    def __init__(self, settings: GridSettings) -> None:
        self.settings = settings
        self._lowest = round(settings.min_obstacle_height / LAYER)
        highest = math.ceil(settings.max_obstacle_height / LAYER - 1e-6) - 1
        self._highest = min(max(highest, self._lowest), LAYERS - 1)
        self._cells = np.zeros((0, 0), CELL_DTYPE)
        self._corner = np.zeros(2, int)  # the x and y of the cell [0, 0], counted in cells
        self._serials = np.zeros(0, int)  # of the scans that are drawn
        self._places = np.zeros((0, 3))  # and their x, y and heading
        self._count = 0

    def update(self, scans: Mapping[int, Scan], floors: np.ndarray) -> None:
        """Bring the cells up to date. `floors` are the poses of the scans in the map."""
        serials = np.fromiter(scans, int, len(scans))
        places = np.column_stack([floors[:, :2, 3], np.arctan2(floors[:, 1, 0], floors[:, 0, 0])])
        is_new = ~np.isin(serials, self._serials)
        drawn = self._places[self._serials.searchsorted(serials[~is_new])]
        turns = np.abs(np.angle(np.exp(1j * (places[~is_new, 2] - drawn[:, 2]))))
        moves = np.linalg.norm(places[~is_new, :2] - drawn[:, :2], axis=1) + RANGE * turns
        if (moves > _MOVED * self.settings.grid_resolution).any():
            self._cells, self._serials = np.zeros((0, 0), CELL_DTYPE), serials[:0]
            is_new[:] = True
        else:
            places[~is_new] = drawn
        self._make_room(places[:, :2])
        for serial, place in zip(serials[is_new].tolist(), places[is_new].tolist(), strict=True):
            self._draw(scans[serial], *place)
        self._serials, self._places = serials, places

    def grid(self, around: np.ndarray, warnings: tuple[str, ...]) -> Grid:
        """All that is known, with a metre around it and around these n x 2 places."""
        resolution, evidence = self.settings.grid_resolution, self._cells["evidence"]
        evidence = np.ascontiguousarray(evidence).view(np.uint8)
        left, top, width, height = cv2.boundingRect(evidence)
        known = self._corner + np.array([[left, top], [left + width, top + height]])
        shown = np.vstack([known[: 2 * bool(width)], np.floor(around / resolution).astype(int)])
        margin = math.ceil(1 / resolution)
        low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin
        cells = np.full(self._checked(high - low)[::-1], UNKNOWN, np.int8)
        if width:
            column, row = known[0] - low
            states = cv2.LUT(evidence[top : top + height, left : left + width], _STATES)
            cells[row : row + height, column : column + width] = states
        x, y = np.round(low * resolution, 9).tolist()
        return Grid(cells, resolution, (x, y), warnings)

    def _make_room(self, places: np.ndarray) -> None:
        resolution, old, corner = self.settings.grid_resolution, self._cells, self._corner
        low = np.floor((places.min(axis=0) - RANGE) / resolution).astype(int) - 2
        high = np.ceil((places.max(axis=0) + RANGE) / resolution).astype(int) + 2
        end, room = corner + old.shape[::-1], math.ceil(_ROOM / resolution)
        if old.size and (low >= corner).all() and (high <= end).all():
            return
        if old.size:
            low = np.where(low < corner, low - room, corner)
            high = np.where(high > end, high + room, end)
        self._cells, self._corner = np.zeros(self._checked(high - low)[::-1], CELL_DTYPE), low
        if old.size:
            (left, top), (right, bottom) = corner - low, end - low
            self._cells.view(np.uint32)[top:bottom, left:right] = old.view(np.uint32)

    def _checked(self, size: np.ndarray) -> np.ndarray:
        if size.max() > _MOST_A_SIDE or size.prod() > _MOST_CELLS:
            width, height = size * self.settings.grid_resolution
            raise ValueError(
                f"a grid of {width:.0f} by {height:.0f} m has too many cells: raise grid_resolution"
            )
        return size

    def _draw(self, scan: Scan, x: float, y: float, heading: float) -> None:
        if self._count == _MOST_NUMBER:
            self._cells["scan"] = self._count = 0
        self._count += 1
        resolution, (left, top) = self.settings.grid_resolution, self._corner.tolist()
        place = x / resolution - left, y / resolution - top, heading + scan.first
        placement = np.array([*place, scan.width, scan.height, resolution])
        layers, free = (self._lowest, self._highest), np.empty(len(scan.beams))
        trace(self._cells, scan.beams, scan.columns, placement, *layers, self._count, free)
