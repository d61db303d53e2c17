"""Where keypoints may not lie: outside a mask, or near pixels that hold no number."""

from __future__ import annotations

import numpy as np


def check_mask(mask: np.ndarray, shape: tuple[int, ...]) -> None:
    """Raise unless the mask fits an image of this height and width."""
    if not isinstance(mask, np.ndarray):
        raise TypeError(f"mask must be a NumPy array, not {type(mask).__name__}")
    if mask.shape != shape:
        raise ValueError(f"mask has shape {mask.shape}, but the image's is {shape}")


def nearest_pixels(keypoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and column nearest to each keypoint."""
    return np.rint(keypoints["y"]).astype(np.intp), np.rint(keypoints["x"]).astype(np.intp)


def find_holes(image: np.ndarray) -> np.ndarray | None:
    """The pixels that are NaN or infinite; None if there are none."""
    if image.dtype.kind != "f" or (np.isfinite(image.min()) and np.isfinite(image.max())):
        return None
    finite = np.isfinite(image)
    return ~(finite if image.ndim == 2 else finite.all(axis=2))


def fill_holes(image: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """A copy in which each hole takes the mean of the smallest block around it that has data.

    Left in place, one NaN would blank all that the filters reach from it: 129 pixels across at N=3.
    """
    holes = holes if image.ndim == 2 else holes[..., None]
    return _fill(np.where(holes, 0, image).astype(np.float32), (~holes).astype(np.float32))


def _fill(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    means = sums / np.maximum(counts, 1)
    height, width = counts.shape[:2]
    if counts.all() or height * width == 1:
        return means
    coarse = _fill(_sum_blocks(sums), _sum_blocks(counts))
    return np.where(counts > 0, means, coarse.repeat(2, 0).repeat(2, 1)[:height, :width])


def _sum_blocks(array: np.ndarray) -> np.ndarray:
    height, width = array.shape[:2]
    total = array[::2, ::2].copy()
    total[: height // 2] += array[1::2, ::2]
    total[:, : width // 2] += array[::2, 1::2]
    total[: height // 2, : width // 2] += array[1::2, 1::2]
    return total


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
