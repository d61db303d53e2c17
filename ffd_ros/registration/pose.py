"""The pose of a view from one keyframe, by their matches.

A keyframe's point is a ray m = (x, y, 1) and an inverse depth rho. From the pose (R, p) it lies
along q = R^T (m - rho p), with the bearing (q_x, q_y) / q_z and the inverse depth rho / q_z. The
residuals are the view's own three values less those. Their covariance is that of both points, so a
vague depth still gives the rotation, and a view without depths has two residuals.
"""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.poses import cross_matrix, make_pose, stepped
from ffd_ros.features.matching import nearest_neighbours
from ffd_ros.registration.features import Features

LEAST_INLIERS = 10
#: Of the best pose's inliers, the share from which another pose is a rival.
RIVAL = 0.5
#: A view is cut into so many cells a side.
CELLS = 6
_LEAST_CELLS = 5  # with two inliers: one small thing fits poses that are metres apart
_NEAREST = 0.15  # of a point's depth in the keyframe; any match would fit one at the lens
_RATIO, _PLENTY = 0.92, 40  # of the ratio test; and inliers for which a rival is always looked at
_RANSAC_DEVIATIONS, _RANSAC_ROUNDS, _RANSAC_MATCHES = 4.0, 400, 150
_LEAST_SAMPLE = 7  # inliers of RANSAC, of which any three fit
_INLIER, _ELSEWHERE = 12.0, 150.0  # chi^2: at 99%, and of a match that no small change can mend
_INDEPENDENT = 12  # matches err together, so that all of them tell as much as so many


class Registration(NamedTuple):
    """Six-vectors are translation, then rotation, along the keyframe's axes."""

    pose: np.ndarray  # the view in the keyframe's frame
    covariance: np.ndarray
    pairs: np.ndarray  # the inliers: n x 2 indices of the view's features and the keyframe's
    others: np.ndarray  # likewise, the matches that are far from fitting
    clear: np.ndarray  # which of those pass the ratio test


def register(
    view: Features, keyframe: Features, guess: np.ndarray | None = None
) -> Registration | None:
    """None unless enough matches fit one pose. A `guess` that most of them fit saves RANSAC."""
    pairs, ratios = nearest_neighbours(view.table, keyframe.table)
    usable = np.isfinite(keyframe.points[pairs[:, 1], 2])
    pairs, clear = pairs[usable], ratios[usable] < _RATIO
    pose = guess
    if pose is None or not _is_near(view, keyframe, pairs[clear], pose):
        pose = _ransac(view, keyframe, pairs[clear], LEAST_INLIERS)
    if pose is None:
        return None
    rough = pairs[:: len(pairs) // _RANSAC_MATCHES + 1]
    for chosen, limit in ((rough, 4 * _INLIER), (rough, _INLIER), (pairs, _INLIER)):
        squares, rows = _linearise(view, keyframe, chosen, pose)
        if len(own := squares[squares < limit]) < _LEAST_SAMPLE:
            return None
        weights = (1 + own / 6) ** -0.5  # Cauchy's
        rows = (rows[squares < limit] * weights[:, None, None]).reshape(-1, 7)
        system = rows.T @ rows
        covariance = np.linalg.inv(system[:6, :6] + 1e-6 * np.eye(6))
        pose = stepped(pose, covariance @ system[:6, 6])
    if _area(view, inliers := pairs[squares < _INLIER]) < _LEAST_CELLS:
        return None
    covariance *= max(own.mean() / 2, 0.1) * max(len(inliers) / _INDEPENDENT, 1)
    elsewhere = squares > _ELSEWHERE
    return Registration(pose, covariance, inliers, pairs[elsewhere], clear[elsewhere])


def has_rival(view: Features, keyframe: Features, registration: Registration) -> bool:
    """Whether the matches that do not fit speak for another pose about as well.

    Over many copies of a pattern, the best matches scatter. One copy or a moved thing gives a
    second pose, whose number of matches or area counts: the inliers may be one crowded poster.
    """
    inliers, others = registration.pairs, registration.others
    usual = np.median(_distances(view, keyframe, inliers))
    if np.count_nonzero(_distances(view, keyframe, others) <= usual) >= len(inliers):
        return True
    needed = max(min(int(RIVAL * len(inliers)), _PLENTY), _LEAST_SAMPLE)
    if (pose := _ransac(view, keyframe, others[registration.clear], needed)) is None:
        return False
    own = others[_linearise(view, keyframe, others, pose)[0] < _INLIER]
    return len(own) >= RIVAL * len(inliers) or _area(view, own) >= RIVAL * _area(view, inliers)


def _is_near(view: Features, keyframe: Features, pairs: np.ndarray, pose: np.ndarray) -> bool:
    misses = seen_from(keyframe.points[pairs[:, 1]], pose)[0] - view.points[pairs[:, 0]]
    near = np.hypot(*misses[:, :2].T) < _RANSAC_DEVIATIONS * view.deviations[pairs[:, 0], 0]
    return bool(np.count_nonzero(near) > len(pairs) / 2)


def _area(view: Features, pairs: np.ndarray) -> int:
    """How many cells have two of these matches or more."""
    return int(np.count_nonzero(by_cell(view.pixels[pairs[:, 0]], view.camera) > 1))


def by_cell(pixels: np.ndarray, camera: Camera) -> np.ndarray:
    """How many of n x 2 pixels are in each cell."""
    cells = np.floor(CELLS * (pixels + 0.5) / (camera.width, camera.height))
    cells = cells[((cells >= 0) & (cells < CELLS)).all(axis=1)].astype(int)
    return np.bincount(cells @ (1, CELLS), minlength=CELLS**2)


def seen_from(points: np.ndarray, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A keyframe's `Features.points` as they are from a pose, and q_z: their change of depth."""
    rho = points[:, 2:]
    q = (np.insert(points[:, :2], 2, 1, axis=1) - rho * pose[:3, 3]) @ pose[:3, :3]
    return np.hstack([q[:, :2], rho]) / np.maximum(q[:, 2:], 1e-3), q[:, 2]


def _distances(view: Features, keyframe: Features, pairs: np.ndarray) -> np.ndarray:
    """Between the descriptors of each pair, in the order of those that `match` measures."""
    a, b = view.table["descriptor"][pairs[:, 0]], keyframe.table["descriptor"][pairs[:, 1]]
    return np.unpackbits(a ^ b, axis=1).sum(1) if a.dtype == np.uint8 else np.square(a - b).sum(1)


def _linearise(
    view: Features, keyframe: Features, pairs: np.ndarray, pose: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each match's chi^2, and its whitened 3x6 Jacobian with the residuals as a further column."""
    points, (rotation, position) = keyframe.points[pairs[:, 1]], np.hsplit(pose[:3], [3])
    predicted, q_z = seen_from(points, pose)
    over = 1 / np.maximum(q_z, 1e-3)
    by_q = np.zeros((len(pairs), 3, 3))
    by_q[:, 0, 0], by_q[:, 1, 1], by_q[:, :, 2] = over, over, -predicted * over[:, None]
    by_ray, rho = by_q @ rotation.T, points[:, 2:]
    by_point = np.concatenate([by_ray[..., :2], -by_ray @ position], axis=2)
    by_point[:, 2, 2] += over
    by_point *= keyframe.deviations[pairs[:, 1], None]
    covariance = by_point @ by_point.transpose(0, 2, 1)
    covariance[:, range(3), range(3)] += np.nan_to_num(view.deviations[pairs[:, 0]], nan=1e6) ** 2
    ray = np.insert(points[:, :2], 2, 1, axis=1) - rho * position.T
    residuals = np.nan_to_num(view.points[pairs[:, 0]] - predicted)[..., None]
    rows = np.concatenate([-rho[..., None] * by_ray, by_ray @ cross_matrix(ray), residuals], axis=2)
    # Whitened a row at a time, which is Cholesky's method for all matches at once.
    for row in range(3):
        gains = covariance[:, row + 1 :, row, None] / covariance[:, row, row, None, None]
        rows[:, row + 1 :] -= gains * rows[:, None, row]
        covariance[:, row + 1 :] -= gains * covariance[:, None, row]
        rows[:, row] /= np.sqrt(np.maximum(covariance[:, row, row, None], 1e-12))
    squares = np.where(q_z > _NEAREST, np.square(rows[..., 6]).sum(axis=1), np.inf)
    return squares, rows


def _ransac(
    view: Features, keyframe: Features, pairs: np.ndarray, needed: int
) -> np.ndarray | None:
    """A pose that so many of the matches fit, by P3P."""
    if len(pairs) < needed:
        return None
    every = len(pairs) // _RANSAC_MATCHES + 1
    pairs, needed = pairs[::every], max(needed // every, _LEAST_SAMPLE)
    x, y, rho = keyframe.points[pairs[:, 1]].T
    depths = 1 / np.maximum(rho, keyframe.deviations[pairs[:, 1], 2] / 4)
    noise = np.median(view.deviations[pairs[:, 0], 0])
    # Enough rounds to draw three inliers with a chance of 99%, if there are that many.
    rounds = min(int(5 * (len(pairs) / needed) ** 3), _RANSAC_ROUNDS)
    options = cv2.UsacParams()
    options.threshold, options.maxIterations, options.confidence = _RANSAC_DEVIATIONS, rounds, 0.99
    options.loMethod, options.loIterations = cv2.LOCAL_OPTIM_INNER_LO, 1
    points = np.column_stack([x * depths, y * depths, depths])
    lens, pixels = np.diag([1 / noise, 1 / noise, 1]), view.points[pairs[:, 0], :2] / noise
    try:
        found, _, turn, shift, inliers = cv2.solvePnPRansac(
            points, pixels, lens, np.zeros(4), params=options
        )
    except cv2.error:  # degenerate points
        return None
    if not (found and inliers is not None and len(inliers) >= needed):
        return None
    return np.linalg.inv(make_pose(turn, shift)) if np.isfinite([turn, shift]).all() else None
