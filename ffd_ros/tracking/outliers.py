"""Which tracks agree with one rigid motion of the camera."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

_LEAST_POINTS = 15
# A homography that fits this share of the inliers means a still or turning camera, or a flat scene.
_HOMOGRAPHY_SHARE = 0.8
_HOMOGRAPHY_POINTS = 100  # enough to tell
# Near points then still show some parallax, which must not be taken for an error.
_PARALLAX_ALLOWANCE = 3.0


@dataclass(frozen=True)
class TwoViews:
    """The geometry between two frames. Points are n x 2 undistorted pixels.

    Without translation any epipole fits, so a fundamental matrix may fail to be found, or pass
    outliers along lines of its own choosing. A homography covers that case.
    """

    threshold: float
    fundamental: np.ndarray | None = None
    homography: np.ndarray | None = None

    @classmethod
    def fit(cls, before: np.ndarray, after: np.ndarray, threshold: float) -> TwoViews:
        """By RANSAC; with too few points, a geometry that accepts all."""
        if len(before) < _LEAST_POINTS:
            return cls(threshold)
        epipolar = cls(threshold, _fundamental(before, after, threshold))
        rigid = epipolar.accepts(before, after)
        if rigid.sum() < _LEAST_POINTS:
            return epipolar
        sample = np.flatnonzero(rigid)[:: rigid.sum() // _HOMOGRAPHY_POINTS + 1]
        pair = before[sample], after[sample]
        homography, fits = cv2.findHomography(*pair, cv2.RANSAC, threshold / 2, None, 12)
        flat = homography is not None and fits.mean() >= _HOMOGRAPHY_SHARE
        return cls(threshold, epipolar.fundamental, homography) if flat else epipolar

    def accepts(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For each pair of points, whether it fits."""
        a, b = (np.column_stack([points, np.ones(len(points))]) for points in (before, after))
        fits = np.ones(len(a), bool)
        if self.fundamental is not None:
            lines = a @ self.fundamental.T
            distances = np.abs((lines * b).sum(axis=1))
            fits = distances <= self.threshold * np.hypot(lines[:, 0], lines[:, 1])
        if self.homography is not None:
            mapped = a @ self.homography.T
            errors = np.hypot(*(mapped[:, :2] / mapped[:, 2:] - after).T)
            fits = (fits | (errors <= self.threshold / 2)) & (
                errors <= _PARALLAX_ALLOWANCE * self.threshold
            )
        return fits


def _fundamental(before: np.ndarray, after: np.ndarray, threshold: float) -> np.ndarray | None:
    try:
        matrix, fits = cv2.findFundamentalMat(before, after, cv2.FM_RANSAC, threshold, 0.99, 200)
    except cv2.error:  # some versions assert when every sample is degenerate
        return None
    if matrix is None or matrix.shape != (3, 3):
        return None
    # RANSAC returns the matrix of its best seven points, whose noise would reject good tracks.
    for _ in range(2):
        chosen = fits.ravel() != 0
        if chosen.sum() < 8:
            break
        refined, _ = cv2.findFundamentalMat(before[chosen], after[chosen], cv2.FM_8POINT)
        matrix = matrix if refined is None else refined
        fits = TwoViews(threshold, matrix).accepts(before, after)
    return matrix
