"""Overlays. Each function draws on an 8-bit BGR canvas, with one OpenCV call a colour."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from ffd_ros.vision.matching import positions

Colour = tuple[int, int, int]

#: BGR, for levels 1..6.
LEVEL_COLOURS = (
    (90, 255, 90),
    (0, 215, 255),
    (255, 90, 255),
    (255, 220, 0),
    (70, 70, 255),
    (255, 255, 255),
)

_FRACTION_BITS = 4
_MOST_MATCH_LINES = 100  # more would hide the pictures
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


def draw_keypoints(canvas: np.ndarray, keypoints: np.ndarray, milliseconds: float) -> None:
    """Circles as large as the blobs, coloured by level, with a spoke if they have an angle."""
    for level, colour in enumerate(LEVEL_COLOURS, 1):
        chosen = keypoints[keypoints["level"] == level]
        centres = positions(chosen)
        radii = np.sqrt(2) * chosen["scale"]  # where the Laplacian of Gaussian crosses zero
        draw_circles(canvas, centres, radii, colour)
        if "angle" in (keypoints.dtype.names or ()):
            spokes = np.stack([np.cos(chosen["angle"]), np.sin(chosen["angle"])], axis=1)
            draw_lines(canvas, np.stack([centres, centres + radii[:, None] * spokes], 1), colour)
    draw_caption(canvas, f"{len(keypoints)} keypoints  {milliseconds:.1f} ms")


def draw_matches(
    canvases: tuple[np.ndarray, np.ndarray], first: np.ndarray, second: np.ndarray, caption: str
) -> np.ndarray:
    """The two pictures side by side, with lines between their n x 2 matched points."""
    height = max(len(canvas) for canvas in canvases)
    both = np.hstack([np.pad(c, ((0, height - len(c)), (0, 0), (0, 0))) for c in canvases])
    lines = np.stack([first, np.add(second, (canvases[0].shape[1], 0))], axis=1)
    draw_circles(both, lines.reshape(-1, 2), 3, LEVEL_COLOURS[1])
    draw_lines(both, lines[:: len(lines) // _MOST_MATCH_LINES + 1], LEVEL_COLOURS[0])
    draw_caption(both, caption)
    return both
