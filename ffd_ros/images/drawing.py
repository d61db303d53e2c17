"""Lines, circles and captions on an 8-bit BGR canvas, with one OpenCV call a colour."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

Colour = tuple[int, int, int]

_FRACTION_BITS = 4
_ANGLES = np.linspace(0, 2 * np.pi, 17)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)


def draw_lines(canvas: np.ndarray, lines: np.ndarray, colour: Colour, thickness: int = 1) -> None:
    """Draw n open polylines of m points, given as n x m x 2, at sub-pixel positions."""
    if len(lines):
        fixed: Any = np.rint(lines * (1 << _FRACTION_BITS)).astype(np.int32, order="C")
        thickness *= max(1, canvas.shape[0] // 1000)
        cv2.polylines(canvas, fixed, False, colour, thickness, cv2.LINE_AA, _FRACTION_BITS)


def draw_circles(canvas: np.ndarray, centres: np.ndarray, radii: Any, colour: Colour) -> None:
    """Draw circles about n x 2 centres."""
    draw_lines(canvas, centres[:, None] + np.reshape(radii, (-1, 1, 1)) * _CIRCLE, colour)


def draw_caption(canvas: np.ndarray, text: str) -> None:
    """Write one line on a dark strip in the top left corner."""
    size, font = max(0.5, canvas.shape[0] / 1000), cv2.FONT_HERSHEY_SIMPLEX
    thickness = max(1, round(size))
    (width, height), _ = cv2.getTextSize(text, font, size, thickness)
    canvas[: 2 * height, : width + height] //= 4
    origin = height // 2, height * 3 // 2
    cv2.putText(canvas, text, origin, font, size, (255, 255, 255), thickness, cv2.LINE_AA)
