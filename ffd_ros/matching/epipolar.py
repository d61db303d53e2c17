"""Which regions of matches can belong to one rigid scene with the largest.

Each region is fitted together with the largest, by the eight-point algorithm. RANSAC would choose
an epipole even for a flat wall, and then refuse sound regions beside it. Here, a region is refused
only if no epipolar geometry fits both.
"""

from __future__ import annotations

import numpy as np

#: The pixels of error that each match of a region may add, as a root mean square.
TOLERANCE = 1.0
#: Or this times the largest region's own error, which a lens that distorts makes large.
TOLERANCE_BY_OWN_ERROR = 4.0


def is_rigid(first: np.ndarray, second: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """For n x 2 matched positions with their regions' numbers, whether each one's region fits."""
    numbers, regions, sizes = np.unique(regions, return_inverse=True, return_counts=True)
    if len(numbers) < 2:
        return np.ones(len(regions), bool)
    largest = sizes.argmax()
    members = (regions == np.arange(len(numbers))[:, None]) | (regions == largest)
    (a, a_unit), (b, b_unit) = _normalised(first), _normalised(second)
    equations = (b[:, :, None] * a[:, None, :]).reshape(-1, 9)
    moments = np.array([equations[own].T @ equations[own] for own in members])
    fundamentals = np.linalg.eigh(moments)[1][:, :, 0].reshape(-1, 3, 3)
    # Sampson's error in pixels, of every match by every region's matrix.
    in_second, in_first = fundamentals @ a.T, fundamentals.transpose(0, 2, 1) @ b.T
    slopes = np.square(in_second[:, :2] / b_unit) + np.square(in_first[:, :2] / a_unit)
    squares = np.square((in_second * b.T).sum(axis=1)) / (slopes.sum(axis=1) + 1e-30)
    costs = (squares * members).sum(axis=1)
    allowed = max(TOLERANCE**2, TOLERANCE_BY_OWN_ERROR**2 * costs[largest] / sizes[largest])
    return (costs - costs[largest] <= allowed * sizes)[regions]


def _normalised(positions: np.ndarray) -> tuple[np.ndarray, float]:
    """Homogeneous positions about their mean, and the pixels that are 1 in them."""
    centred = positions.astype(float) - positions.mean(axis=0)
    unit = float(centred.std())
    return np.column_stack([centred / unit, np.ones(len(centred))]), unit
