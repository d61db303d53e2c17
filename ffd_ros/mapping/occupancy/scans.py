"""A map's scans, each of which hangs on a keyframe, and the grid that they make."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import view_change
from ffd_ros.mapping.occupancy.canvas import Canvas
from ffd_ros.mapping.occupancy.grid import Grid
from ffd_ros.mapping.occupancy.scan import SAME_VIEW, Scan
from ffd_ros.mapping.occupancy.settings import GridSettings

#: A keyframe keeps so many of the scans that were taken near it.
KEPT = 12
_CLEARING = 3  # scans of one view, which is what it takes to clear an obstacle
_NOTABLE_SHARE = 0.1  # of the keyframes, that have no scan
_NOTABLE_TILT = math.radians(5)
_WHY_NONE = (
    "they are of a map of version 1, or of one camera, or had no floor in view; mapping there "
    "again with depths adds that"
)


class KeptScan(NamedTuple):
    """A scan, and its place in the map's file."""

    slot: int  # KEPT times the keyframe's number, and up to KEPT - 1 more
    serial: int  # counts all scans of the map, in their order
    scan: Scan


class Scans:
    """One thread at a time may use it."""

    def __init__(self, kept: Iterable[KeptScan]) -> None:
        #: The serial number of the next scan. It changes whenever the scans do.
        self.serial = 0
        self._by_slot: dict[int, KeptScan] = {}  # oldest first
        self._canvas: Canvas | None = None
        self._shown = np.zeros(0, int)  # the keyframes that it has
        for each in sorted(kept, key=lambda each: each.serial):
            self._keep(each)

    def __len__(self) -> int:
        return len(self._by_slot)

    def add(self, keyframe: int, scan: Scan) -> KeptScan | None:
        """Returns None if the scan shows nothing new. It may take the place of an older one."""
        slots = range(KEPT * keyframe, KEPT * (keyframe + 1))
        own = [self._by_slot[slot] for slot in slots if slot in self._by_slot]
        own.sort(key=lambda each: each.serial)
        if sum(scan.resembles(each.scan) for each in own[-_CLEARING:]) == _CLEARING:
            return None
        slot = next((slot for slot in slots if slot not in self._by_slot), None)
        if slot is None:
            slot = own[_most_redundant([*(each.scan for each in own), scan])].slot
        return self._keep(KeptScan(slot, self.serial, scan))

    def grid(self, poses: np.ndarray, shown: np.ndarray, settings: GridSettings) -> Grid:
        """That of the keyframes that are `shown`, which is a flag each; ValueError without one."""
        keyframes = np.fromiter(self._by_slot, int, len(self)) // KEPT
        is_shown = shown[keyframes]
        if not is_shown.any():
            raise ValueError(f"the map has no grid, as its keyframes have no depths: {_WHY_NONE}")
        kept = zip(self._by_slot.values(), is_shown.tolist(), strict=True)
        scans = {each.serial: each.scan for each, wanted in kept if wanted}
        floors = poses[keyframes[is_shown]] @ np.array([scan.pose for scan in scans.values()])
        is_hidden_now = not shown[self._shown].all()
        if is_hidden_now or not (self._canvas and self._canvas.settings == settings):
            self._canvas = Canvas(settings)
        self._shown = np.flatnonzero(shown)
        self._canvas.update(scans, floors)
        count = int(np.count_nonzero(shown))
        lacking = count - len(np.unique(keyframes[is_shown]))
        return self._canvas.grid(poses[shown, :2, 3], _warnings(lacking, count, floors))

    def _keep(self, kept: KeptScan) -> KeptScan:
        self._by_slot.pop(kept.slot, None)
        self._by_slot[kept.slot] = kept
        self.serial = kept.serial + 1
        return kept


def _most_redundant(scans: list[Scan]) -> int:
    """Of scans in their order, the one whose view the others have most nearly, or the oldest such.

    The latest are spared. So are those at either end of a way or a pan, which alone saw something.
    """
    apart = np.array([[view_change(a.pose, b.pose, 1.0) for b in scans] for a in scans])
    nearest = np.sort(apart, axis=1)[:, 1 : 1 + _CLEARING].clip(min=SAME_VIEW)
    return int(nearest.sum(axis=1)[:-_CLEARING].argmin())


def _warnings(lacking: int, count: int, floors: np.ndarray) -> tuple[str, ...]:
    warnings = []
    if lacking > _NOTABLE_SHARE * count:
        warnings.append(f"the grid lacks {lacking} of the {count} keyframes: {_WHY_NONE}")
    up = np.median(floors[:, :3, 2], axis=0)
    if (tilt := math.atan2(math.hypot(up[0], up[1]), up[2])) > _NOTABLE_TILT:
        warnings.append(
            f"the floor is tilted by {math.degrees(tilt):.0f} degrees in this map, which distorts "
            "the grid: map with the robot's base frame, or with an IMU"
        )
    return tuple(warnings)
