"""The camera's motion between two stereo frames: RANSAC, then reprojection refinement.

An observation is (f x, f y, disparity), in pixels, where (x, y, 1) is the left ray and f the focal
length. With b the baseline, its point times disparity / b is q = (f x, f y, f), and under a motion
(R, t) that becomes R q + t disparity / b. Points at infinity thus need no special case.

A seventh unknown is an offset to all disparities. A pair that is 0.02 degrees out of true shifts
them by a quarter of a pixel, which scales a car's motion by over 1%. Near and far points then
disagree on the motion, so the offset can be observed, and is carried from frame to frame.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ffd_ros.cameras.poses import cross_matrix, make_pose
from ffd_ros.cameras.rig import LEAST_DISPARITY

LEAST_INLIERS = 12
_LEAST_INLIER_SHARE = 0.3
_RANSAC_PIXELS = 2.0
_INLIER_PIXELS = 1.5
_LEAST_NOISE = 0.05  # pixels; identical frames must not claim certainty
_ITERATIONS = 6
_OFFSET_WALK = 0.003  # pixels a frame
_DISPARITY = np.array([0.0, 0.0, 1.0])


class TrackingLostError(Exception):
    """The observations do not determine a motion."""


@dataclass(frozen=True)
class DisparityOffset:
    """What is believed about the pixels to add to every disparity."""

    value: float = 0.0
    variance: float = 0.3**2


@dataclass(frozen=True)
class Motion:
    """The later camera's pose in the earlier one's frame."""

    pose: np.ndarray
    covariance: np.ndarray  # 6x6: translation, then rotation, along the later camera's axes
    inliers: int
    offset: DisparityOffset


def estimate_motion(
    before: np.ndarray, after: np.ndarray, focal: float, baseline: float, offset: DisparityOffset
) -> Motion:
    """From n x 3 observations of the same points. Disparities in `after` may be NaN."""
    corrected = before + offset.value * _DISPARITY
    near = corrected[:, 2] >= LEAST_DISPARITY
    if near.sum() < LEAST_INLIERS:
        raise TrackingLostError(f"only {near.sum()} tracks with depth; {LEAST_INLIERS} are needed")
    transform = _ransac(corrected[near], after[near], focal, baseline)
    try:
        transform, value, covariance, fits = _refine(
            transform, before, after, focal, baseline, offset
        )
    except np.linalg.LinAlgError:
        raise TrackingLostError("the tracks' positions do not determine the motion") from None
    if (fits & near).sum() < max(LEAST_INLIERS, _LEAST_INLIER_SHARE * near.sum()):
        raise TrackingLostError(f"only {fits.sum()} of {len(fits)} tracks agree on a motion")
    variance = min(covariance[6, 6] + _OFFSET_WALK**2, DisparityOffset().variance)
    offset = DisparityOffset(value, variance)
    return Motion(np.linalg.inv(transform), covariance[:6, :6], int(fits.sum()), offset)


def _ransac(before: np.ndarray, after: np.ndarray, focal: float, baseline: float) -> np.ndarray:
    """The transform from the earlier camera's coordinates to the later one's."""
    points = _scaled_points(before, focal) * baseline / before[:, 2:]
    try:
        found, rotation, translation, _ = cv2.solvePnPRansac(
            points,
            np.ascontiguousarray(after[:, :2]),
            np.diag([focal, focal, 1.0]),
            np.zeros(4),
            reprojectionError=_RANSAC_PIXELS,
            confidence=0.999,
        )
    except cv2.error:  # degenerate points
        found = False
    if not found or not np.isfinite([rotation, translation]).all():
        raise TrackingLostError(f"no motion fits the {len(before)} tracks with depth")
    return make_pose(rotation, translation)


def _scaled_points(observations: np.ndarray, focal: float) -> np.ndarray:
    return np.column_stack([observations[:, :2], np.full(len(observations), focal)])


def _refine(
    transform: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    focal: float,
    baseline: float,
    prior: DisparityOffset,
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """Gauss-Newton with Cauchy weights; returns transform, offset, their covariance, and inliers.

    Both frames are noisy. To first order, adjusting the points as well is the same as giving each
    residual the covariance I + A A^T, where A is its derivative by the earlier observation.
    """
    seen, offset = np.isfinite(after)[..., None], prior.value
    for _ in range(_ITERATIONS):
        shift = offset * _DISPARITY
        predicted, by_motion, by_point = _project(transform, before + shift, focal, baseline)
        residuals = np.where(seen, (after + shift - predicted)[..., None], 0)
        by_offset = by_point[..., 2:] - _DISPARITY[:, None]
        jacobian, by_point = np.concatenate([by_motion, by_offset], 2) * seen, by_point * seen
        information = np.linalg.inv(np.eye(3) + by_point @ by_point.transpose(0, 2, 1))
        squares = (residuals * (information @ residuals)).sum(axis=(1, 2))
        variance = max(np.median(squares) / 2.37, _LEAST_NOISE**2)  # median of chi^2, 3 degrees
        weights = 1 / (variance + squares / 8)
        weighted = (information @ jacobian * weights[:, None, None]).reshape(-1, 7).T
        normal, gradient = weighted @ jacobian.reshape(-1, 7), weighted @ residuals.ravel()
        normal[6, 6] += 1 / prior.variance
        gradient[6] += (prior.value - offset) / prior.variance
        covariance = np.linalg.inv(normal)
        step = covariance @ gradient
        if not np.isfinite(step).all():
            raise np.linalg.LinAlgError
        transform, offset = make_pose(step[3:6], step[:3]) @ transform, offset + step[6]
    return transform, float(offset), covariance, squares <= _INLIER_PIXELS**2


def _project(
    transform: np.ndarray, before: np.ndarray, focal: float, baseline: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Predicted observations, with derivatives by a further small motion and by `before`."""
    rotation, shift, disparity = transform[:3, :3], transform[:3, 3] / baseline, before[:, 2:]
    q = _scaled_points(before, focal) @ rotation.T + disparity * shift
    depth = np.maximum(q[:, 2:], 1e-3 * focal)  # a point that ends up behind is simply far off
    predicted = np.column_stack([q[:, :2], disparity]) * focal / depth
    by_q = np.zeros((len(q), 3, 3))
    by_q[:, 0, 0] = by_q[:, 1, 1] = focal / depth[:, 0]
    by_q[:, :, 2] = -predicted / depth
    by_motion = np.concatenate([by_q * disparity[..., None] / baseline, -by_q @ cross_matrix(q)], 2)
    by_point = by_q @ np.column_stack([rotation[:, :2], shift])
    by_point[:, 2, 2] += focal / depth[:, 0]
    return predicted, by_motion, by_point
