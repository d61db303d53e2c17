"""Pictures of keypoints and of matches."""

from __future__ import annotations

import numpy as np

from ffd_ros.detection.keypoints import positions
from ffd_ros.images.drawing import draw_caption, draw_circles, draw_lines

#: BGR, for levels 1..6.
LEVEL_COLOURS = (
    (90, 255, 90),
    (0, 215, 255),
    (255, 90, 255),
    (255, 220, 0),
    (70, 70, 255),
    (255, 255, 255),
)
_MOST_MATCH_LINES = 100  # more would hide the pictures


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
