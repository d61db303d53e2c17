"""Noticing a depth camera's projector, whose dots are good to track but move with the camera.

Residuals cannot show it: dots on a blank wall fit a camera that stands still perfectly.
"""

from __future__ import annotations

import enum

import numpy as np

from ffd_ros.odometry.sensors.observations import columns

_FAULT = (
    "a projector's dots seem to be in the picture, and they move with the camera: switch the "
    "emitter off, or use the colour image with depth"
)
_RING = np.array([(-4, 0), (-3, -3), (0, -4), (3, -3), (4, 0), (3, 3), (0, 4), (-3, 3)]).T
_MOVED = 3.0  # pixels
_PINNED_ACROSS, _PINNED_DOWN = 1.2, 0.5  # a dot shifts along its row as its depth changes
_MOVING_SHARE = 0.15  # of the tracks, that show that the camera has moved
_LEAST_TRACKS = 20
_EVERY = 3  # frames
_LOOKS = 5  # without dots, before the alarm ends: the tracker soon avoids them
_SPREAD = 0.12  # of each side; still tracks that huddle are on the robot, or straight ahead
# Shares of tracks that are bright specks. Foliage, the most speckled of natural things, has 0.75.
_NEARLY_ALL, _CONTRAST = 0.88, 0.25


class _Verdict(enum.Enum):
    """Each value is the share of specks from which a camera that stands is taken to see dots."""

    OPEN = _NEARLY_ALL
    DOTS = 0.5
    CLEARED = 1.0  # no tracks stayed put when the camera moved


class ProjectorMonitor:
    """Dots are bright specks all over the picture, which stay put while the other tracks move.

    On a blank wall there are no other tracks, so specks alone count until they are seen to move.
    """

    def __init__(self) -> None:
        # The tracks' pixels at the last look that showed a motion, by rising id.
        self._ids, self._starts = np.zeros(1, np.uint32), np.full((1, 2), np.nan)
        self._frames = 0
        self._looks_left = 0
        self._verdict = _Verdict.OPEN

    def check(self, grey: np.ndarray, tracks: np.ndarray) -> str:
        """Take a frame, and return the fault or ""."""
        self._frames += 1
        if self._frames % _EVERY == 1:
            self._look(grey, tracks)
        return _FAULT if self._verdict is _Verdict.DOTS else ""

    def _look(self, grey: np.ndarray, tracks: np.ndarray) -> None:
        pixels = columns(tracks, "u", "v")
        across, down = self._shifts(tracks["id"], pixels).T
        known = np.isfinite(down).sum()
        moved = pixels[(across > _MOVED) | (down > _MOVED)]
        pinned = pixels[(across < _PINNED_ACROSS) & (down < _PINNED_DOWN)]
        camera_has_moved = len(moved) >= max(_LEAST_TRACKS, _MOVING_SHARE * known)
        if camera_has_moved:
            self._judge_in_motion(grey, pinned, moved)
        elif _are_spread(grey, pinned) and self._verdict is not _Verdict.CLEARED:
            has_dots = _specks(grey, pinned) > self._verdict.value
            self._verdict = _Verdict.DOTS if has_dots else _Verdict.OPEN
        if camera_has_moved or 2 * known < len(tracks):
            self._ids, self._starts = tracks["id"].copy(), pixels

    def _shifts(self, ids: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """How far each track has moved along each axis; NaN for a new one."""
        at = self._ids.searchsorted(ids).clip(max=len(self._ids) - 1)
        return np.where((self._ids[at] == ids)[:, None], np.abs(pixels - self._starts[at]), np.nan)

    def _judge_in_motion(self, grey: np.ndarray, pinned: np.ndarray, moved: np.ndarray) -> None:
        spread = _are_spread(grey, pinned)
        if not spread:
            self._looks_left -= 1
        elif _specks(grey, pinned) > max(_NEARLY_ALL, _specks(grey, moved) + _CONTRAST):
            self._looks_left = _LOOKS
        if self._looks_left > 0:
            self._verdict = _Verdict.DOTS
        else:
            self._verdict = _Verdict.OPEN if spread else _Verdict.CLEARED


def _are_spread(grey: np.ndarray, pixels: np.ndarray) -> bool:
    if len(pixels) < _LEAST_TRACKS:
        return False
    return bool((pixels.std(axis=0) / grey.shape[::-1]).min() > _SPREAD)


def _specks(grey: np.ndarray, pixels: np.ndarray) -> float:
    """The share of these pixels that outshine the ring about them by more than it varies."""
    u, v = np.rint(pixels).astype(np.intp).T[..., None].clip(0, None)
    height, width = grey.shape
    ring = grey[(v + _RING[1]).clip(0, height - 1), (u + _RING[0]).clip(0, width - 1)]
    low, high = np.sort(ring, axis=1)[:, [1, 5]].T.astype(int)
    rise = grey[v.clip(max=height - 1), u.clip(max=width - 1)][:, 0] - high
    return float(((rise > 6) & (rise > high - low)).mean())
