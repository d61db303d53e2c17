"""The pose of a view from one keyframe, by the matches of their descriptors."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.poses import make_pose
from ffd_ros.features.matching import nearest_neighbours
from ffd_ros.registration.features import Features
from ffd_ros.registration.fitting import (
    INLIER,
    LEAST_FITTED,
    Fit,
    SharedPoints,
    chi_squares,
    fit_pose,
)

LEAST_INLIERS = 10
#: Of the best pose's inliers, the share from which another pose is a rival.
RIVAL = 0.5
#: A view is cut into so many cells a side.
CELLS = 6
#: The share by which the focal length of another camera than the keyframe's may be wrong.
FOCAL_DEVIATION = 0.03
_LEAST_CELLS = 5  # with two inliers: one small thing fits poses that are metres apart
_RATIO, _PLENTY = 0.92, 40  # of the ratio test; and inliers for which a rival is always looked at
_RANSAC_DEVIATIONS, _RANSAC_ROUNDS, _RANSAC_MATCHES = 4.0, 400, 150
_ELSEWHERE = 150.0  # the chi^2 of a match that no small change can mend


class Registration(NamedTuple):
    """A pose, and the matches of descriptors that speak for it or against it."""

    fit: Fit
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
    return None if pose is None else _refined(view, keyframe, pairs, clear, pose)


def focal_prior(view: Features, keyframe: Features) -> float:
    """The map's own camera has the errors that the map has, and so needs no correction."""
    return 0.0 if view.camera == keyframe.camera else FOCAL_DEVIATION


def rival_of(view: Features, keyframe: Features, registration: Registration) -> Registration | None:
    """Another pose for which the matches that do not fit speak about as well, if there is one.

    A copy of a pattern gives one, and so does a thing that was moved.
    """
    inliers, others, clear = registration.pairs, registration.others, registration.clear
    needed = max(min(int(RIVAL * len(inliers)), _PLENTY), LEAST_FITTED)
    pose = _ransac(view, keyframe, others[clear], needed)
    rival = None if pose is None else _refined(view, keyframe, others, clear, pose)
    return rival if rival and contests(view, rival, registration) else None


def contests(view: Features, rival: Registration, best: Registration) -> bool:
    """Its number of matches counts, or its area, since the best may rest on one crowded poster."""
    is_large = _area(view, rival.pairs) >= RIVAL * _area(view, best.pairs)
    return is_large or len(rival.pairs) >= RIVAL * len(best.pairs)


def is_scattered(view: Features, keyframe: Features, registration: Registration) -> bool:
    """Whether as many good matches do not fit as do, as over the many copies of a tile."""
    inliers, others = registration.pairs, registration.others
    usual = np.median(_distances(view, keyframe, inliers))
    return bool(np.count_nonzero(_distances(view, keyframe, others) <= usual) >= len(inliers))


def _refined(
    view: Features, keyframe: Features, pairs: np.ndarray, clear: np.ndarray, pose: np.ndarray
) -> Registration | None:
    own, other = pairs.T
    shared = SharedPoints(
        view.points[own], view.deviations[own], keyframe.points[other], keyframe.deviations[other]
    )
    fit = fit_pose(shared, Fit.guessed(pose), focal_prior(view, keyframe))
    if fit is None:
        return None
    squares = chi_squares(shared, fit)
    inliers, elsewhere = pairs[squares < INLIER], squares > _ELSEWHERE
    if _area(view, inliers) < _LEAST_CELLS:
        return None
    return Registration(fit, inliers, pairs[elsewhere], clear[elsewhere])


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


def _ransac(
    view: Features, keyframe: Features, pairs: np.ndarray, needed: int
) -> np.ndarray | None:
    """A pose that so many of the matches fit, by P3P."""
    if len(pairs) < needed:
        return None
    every = len(pairs) // _RANSAC_MATCHES + 1
    pairs, needed = pairs[::every], max(needed // every, LEAST_FITTED)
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
