"""Correct matches, precision and AUC of mutual nearest neighbours; see docs/features.md."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import poselib

from benchmarks.paper.metrics import CORRECT_PIXELS, corner_error, warp
from benchmarks.paper.scenes import Scene
from benchmarks.strecha import Photo, degrees
from ffd_ros import match
from ffd_ros.detection.keypoints import positions

ZOOM_SCENES = ("bark", "boat")
EPIPOLAR_PIXELS = 1.0

_MOST_STEPS, _MOST_DEGREES = 4, 60
_AUC_DEGREES, _AUC_PIXELS = 5, 10
_SEEDS = range(3)  # RANSAC's luck moves an AUC as much as some of the rivals differ


class Score(NamedTuple):
    """Of one pair, or the mean of many."""

    correct: float
    precision: float
    auc: float


def mean(scores: Sequence[Score]) -> Score:
    """Every pair counts the same."""
    return Score(*np.mean(scores, axis=0))


def matched(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of mutual nearest neighbours."""
    i, j = match(first, second, ratio=1).T
    return positions(first)[i].astype(float), positions(second)[j].astype(float)


def auc(errors: Sequence[float], limit: float) -> float:
    """The area under the curve of the share of errors below a bound, up to this one."""
    return float(np.nan_to_num(1 - np.array(errors) / limit).clip(0).mean())


def _score(correct: np.ndarray, errors: Sequence[float], limit: float) -> Score:
    return Score(correct.sum(), correct.sum() / max(len(correct), 1), auc(errors, limit))


def site_pairs(photos: Sequence[Photo]) -> list[tuple[int, int]]:
    """The pairs that are near enough in number and in direction."""
    return [
        (i, j)
        for i, j in itertools.combinations(range(len(photos)), 2)
        if j - i <= _MOST_STEPS
        and degrees(photos[j].rotation.T @ photos[i].rotation) <= _MOST_DEGREES
    ]


def site_scores(photos: Sequence[Photo], features: Sequence[np.ndarray]) -> list[Score]:
    """For each of `site_pairs`."""
    return [
        _pose_score(photos[i], photos[j], *matched(features[i], features[j]))
        for i, j in site_pairs(photos)
    ]


def _motion(first: Photo, second: Photo) -> tuple[np.ndarray, np.ndarray]:
    return second.rotation.T @ first.rotation, second.rotation.T @ (first.centre - second.centre)


def epipolar_errors(first: Photo, second: Photo, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Pixels from each point of b to the true epipolar line of its partner in a."""
    rotation, travel = _motion(first, second)
    essential = np.cross(travel, rotation.T).T
    fundamental = np.linalg.inv(second.k).T @ essential @ np.linalg.inv(first.k)
    lines = np.insert(a, 2, 1, axis=1) @ fundamental.T
    return np.abs((lines[:, :2] * b).sum(axis=1) + lines[:, 2]) / np.hypot(*lines[:, :2].T)


def pose_errors(
    first: Photo, second: Photo, a: np.ndarray, b: np.ndarray, pixels: float
) -> list[float]:
    """For each of RANSAC's seeds, the larger of the rotation's and the direction's, in degrees."""
    rotation, travel = _motion(first, second)

    def error(seed: int) -> float:
        options = {"max_epipolar_error": pixels, "seed": seed}
        pose, _ = poselib.estimate_relative_pose(a, b, first.pinhole, second.pinhole, options)
        aside = np.arctan2(np.linalg.norm(np.cross(pose.t, travel)), pose.t @ travel)
        return max(degrees(pose.R.T @ rotation), np.degrees(aside)) if pose.t.any() else np.inf

    return list(map(error, _SEEDS))


def _pose_score(first: Photo, second: Photo, a: np.ndarray, b: np.ndarray) -> Score:
    correct = epipolar_errors(first, second, a, b) <= EPIPOLAR_PIXELS
    return _score(correct, pose_errors(first, second, a, b, EPIPOLAR_PIXELS), _AUC_DEGREES)


def plane_scores(scene: Scene, features: Sequence[np.ndarray]) -> list[Score]:
    """For the first image with each of the others."""
    return [
        homography_score(truth, scene.images[0].shape, *matched(features[0], other))
        for other, truth in zip(features[1:], scene.homographies, strict=True)
    ]


def homography_score(
    truth: np.ndarray, shape: tuple[int, ...], a: np.ndarray, b: np.ndarray
) -> Score:
    """For the matched positions in two pictures of a plane, of which the first has this shape."""

    def error(seed: int) -> float:
        options = {"max_reproj_error": CORRECT_PIXELS, "seed": seed}
        return corner_error(poselib.estimate_homography(a, b, options)[0], truth, shape)

    correct = np.hypot(*(warp(a, truth) - b).T) <= CORRECT_PIXELS
    return _score(correct, list(map(error, _SEEDS)), _AUC_PIXELS)
