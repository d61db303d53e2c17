"""Pixels that hold no number."""

from __future__ import annotations

import math

import numpy as np


def peak_of(image: np.ndarray) -> float:
    """How far the farthest value of an image of floats is from mid-grey, which is 0.5."""
    return max(float(image.max()) - 0.5, 0.5 - float(image.min()))


def find_holes(image: np.ndarray, peak: float | None = None) -> np.ndarray | None:
    """The pixels that are NaN or infinite; None if there are none. Its peak may be known."""
    if image.dtype.kind != "f" or math.isfinite(peak_of(image) if peak is None else peak):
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
