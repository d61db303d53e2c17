"""Tracks with their recent paths, for overlays."""

from __future__ import annotations

import numpy as np

from ffd_ros.images.drawing import draw_caption, draw_circles, draw_lines, mark_scale

_LENGTH = 5
#: From which age on a track has which BGR colour: red when new, green when old.
_AGE_COLOURS = ((1, (70, 70, 255)), (3, (0, 215, 255)), (10, (90, 255, 90)))
_LEFT_OUT_COLOUR = (255, 60, 255)
_CROSS = np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])


class Trails:
    """Remembers where the tracks were."""

    def __init__(self) -> None:
        self._ids = np.zeros(0, np.uint32)
        self._trails = np.zeros((0, _LENGTH, 2), np.float32)

    def extend(self, tracks: np.ndarray) -> np.ndarray:
        """Take a frame's tracks; returns for each its last pixels, newest first."""
        trails = np.column_stack([tracks["u"], tracks["v"]])[:, None].repeat(_LENGTH, axis=1)
        _, old, new = np.intersect1d(self._ids, tracks["id"], return_indices=True)
        trails[new, 1:] = self._trails[old, :-1]
        self._ids, self._trails = tracks["id"], trails
        return trails


def draw_tracks(
    canvas: np.ndarray,
    tracks: np.ndarray,
    trails: np.ndarray,
    left_out: np.ndarray,
    milliseconds: float,
    alarm: str = "",
) -> None:
    """A ring with a tail for each track, coloured by age; a cross for one that is `left_out`."""
    groups = np.searchsorted([age for age, _ in _AGE_COLOURS], tracks["age"], "right") - 1
    scale = mark_scale(canvas)
    for group, (_, colour) in enumerate(_AGE_COLOURS):
        chosen = trails[(groups == group) & ~left_out]
        draw_lines(canvas, chosen, colour)
        draw_circles(canvas, chosen[:, 0], 2.5 * scale, colour)
    crosses = trails[left_out, :1, None] + 4 * scale * _CROSS
    draw_lines(canvas, crosses.reshape(-1, 2, 2), _LEFT_OUT_COLOUR, thickness=2)
    excluded = f"  {left_out.sum()} left out (x)" if left_out.any() else ""
    draw_caption(canvas, f"{len(tracks)} tracks  {milliseconds:.1f} ms{excluded}", alarm)
