"""Where keypoints may not lie: outside a mask, or near pixels that hold no number."""

from __future__ import annotations

import numpy as np


def nearest_pixels(keypoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and column nearest to each keypoint."""
    return np.rint(keypoints["y"]).astype(np.intp), np.rint(keypoints["x"]).astype(np.intp)


def clear_of_holes(keypoints: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """For each keypoint, whether no hole lies within twice its scale."""
    height, width = holes.shape
    table = np.zeros((height + 1, width + 1), np.int32)
    np.cumsum(holes.cumsum(axis=1, dtype=np.int32), axis=0, out=table[1:, 1:])
    row, column = nearest_pixels(keypoints)
    reach = np.ceil(2 * keypoints["scale"]).astype(np.intp)
    top, bottom = np.maximum(row - reach, 0), np.minimum(row + reach + 1, height)
    left, right = np.maximum(column - reach, 0), np.minimum(column + reach + 1, width)
    return table[bottom, right] + table[top, left] == table[top, right] + table[bottom, left]
