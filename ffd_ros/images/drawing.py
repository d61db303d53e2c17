"""Lines, circles and captions on an 8-bit BGR canvas, with one OpenCV call a colour."""

from __future__ import annotations

import math
from typing import Any

import cv2
import numpy as np

Colour = tuple[int, int, int]

_FONT = cv2.FONT_HERSHEY_SIMPLEX
_LETTER_SHARE, _LEAST_LETTER = 0.028, 9  # of the mean side, and in pixels
_FRACTION_BITS = 4
_ANGLES = np.linspace(0, 2 * np.pi, 17)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)


def mark_scale(canvas: np.ndarray) -> float:
    """By how much marks must grow on a large picture, to stay visible when it is shown whole."""
    return max(1.0, math.sqrt(canvas.shape[0] * canvas.shape[1]) / 700)


def draw_lines(canvas: np.ndarray, lines: np.ndarray, colour: Colour, thickness: int = 1) -> None:
    """Draw n open polylines of m points, given as n x m x 2, at sub-pixel positions."""
    if len(lines):
        fixed: Any = np.rint(lines * (1 << _FRACTION_BITS)).astype(np.int32, order="C")
        thickness *= max(1, int(mark_scale(canvas)))
        cv2.polylines(canvas, fixed, False, colour, thickness, cv2.LINE_AA, _FRACTION_BITS)


def draw_circles(canvas: np.ndarray, centres: np.ndarray, radii: Any, colour: Colour) -> None:
    """Draw circles about n x 2 centres."""
    draw_lines(canvas, centres[:, None] + np.reshape(radii, (-1, 1, 1)) * _CIRCLE, colour)


def draw_caption(canvas: np.ndarray, text: str, alarm: str = "") -> None:
    """Write one line on a dark strip in the top left corner, and any alarm on a red one below.

    Letters are a fixed share of the picture, so they read the same in a window of any size.
    """
    top = 0
    for line, tint in ((text, (0, 0, 0)), (alarm, (0, 0, 180))):
        if not line:
            continue
        (width, height), _ = cv2.getTextSize(line, _FONT, 1, 2)
        wanted = max(_LEAST_LETTER, _LETTER_SHARE * math.sqrt(canvas.shape[0] * canvas.shape[1]))
        size = min(wanted / height, canvas.shape[1] / (width + height))
        thickness = max(1, round(2 * size))
        (width, height), _ = cv2.getTextSize(line, _FONT, size, thickness)
        strip = canvas[top : top + 2 * height, : width + height]
        strip[:] = strip // 4 + np.array(tint, np.uint8)
        origin = height // 2, top + height * 3 // 2
        cv2.putText(canvas, line, origin, _FONT, size, (255, 255, 255), thickness, cv2.LINE_AA)
        top += 2 * height
