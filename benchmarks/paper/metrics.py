"""Scores of one image pair. Each is described in docs/paper-claims.md."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ffd_ros.detection.keypoints import positions
from ffd_ros.features.matching import fit_homography, match, nearest_neighbours

CORRECT_PIXELS = 3.0
_REGION_RADIUS = 30.0
_LEAST_OVERLAP = 0.6
# Points that cover the unit disc evenly, to integrate over it.
_TURNS = np.arange(200) + 0.5
_DISC = np.sqrt(_TURNS / 200) * np.array([np.cos(2.39996 * _TURNS), np.sin(2.39996 * _TURNS)])


def warp(points: np.ndarray, homography: np.ndarray) -> np.ndarray:
    """n x 2 points under a homography."""
    mapped = points @ homography[:, :2].T + homography[:, 2]
    return mapped[:, :2] / mapped[:, 2:]


@dataclass(frozen=True)
class Pair:
    """Two images' keypoints and shapes, and the true homography from the first to the second."""

    first: np.ndarray
    second: np.ndarray
    shapes: tuple[tuple[int, ...], tuple[int, ...]]
    homography: np.ndarray

    def common(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Of each image's `count` strongest, those that the other image sees."""

        def seen(
            keypoints: np.ndarray, homography: np.ndarray, shape: tuple[int, ...]
        ) -> np.ndarray:
            points = warp(positions(keypoints), homography)
            return keypoints[((points >= 0) & (points <= np.array(shape[::-1]) - 1)).all(axis=1)]

        return (
            seen(self.first[:count], self.homography, self.shapes[1]),
            seen(self.second[:count], np.linalg.inv(self.homography), self.shapes[0]),
        )


def _distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.hypot(a[:, :1] - b[:, 0], a[:, 1:] - b[:, 1])


def point_repeatability(pair: Pair) -> tuple[float, float]:
    """Mutual nearest neighbours within 1 and 3 px, over the smaller count."""
    first, second = pair.common()
    if not (len(first) and len(second)):
        return 0.0, 0.0
    distances = _distances(warp(positions(first), pair.homography), positions(second))
    mutual = distances.argmin(axis=0)[distances.argmin(axis=1)] == np.arange(len(first))
    errors, count = distances.min(axis=1)[mutual], min(len(first), len(second))
    return (errors <= 1).sum() / count, (errors <= 3).sum() / count


def region_repeatability(pair: Pair, count: int) -> float:
    """One-to-one pairs of regions with an overlap error under 40%, over the smaller count."""
    first, second = pair.common(count)
    if not (len(first) and len(second)):
        return 0.0
    # The second image's circles become ellipses in the first, by the homography's local slope.
    inverse, points = np.linalg.inv(pair.homography), positions(second).astype(float)
    centres = warp(points, inverse)
    slopes = np.stack([warp(points + step, inverse) - centres for step in np.eye(2)], axis=2)
    i, j = np.nonzero(_distances(positions(first), centres) < _REGION_RADIUS / 2)
    # Both regions are enlarged until the first has a radius of 30 px; the unit is that radius.
    ellipses = slopes[j] * (second["scale"][j] / first["scale"][i])[:, None, None]
    offsets = (positions(first)[i] - centres[j]) / _REGION_RADIUS
    inside = (np.linalg.inv(ellipses) @ (_DISC + offsets[..., None])) ** 2
    shared = (inside.sum(axis=1) <= 1).mean(axis=1)
    overlaps = shared / (1 + np.abs(np.linalg.det(ellipses)) - shared)
    used_first, used_second = set(), set()
    for index in np.argsort(-overlaps)[: (overlaps >= _LEAST_OVERLAP).sum()]:
        if i[index] not in used_first and j[index] not in used_second:
            used_first.add(i[index])
            used_second.add(j[index])
    return len(used_first) / min(len(first), len(second))


def matching(pair: Pair) -> tuple[float, float]:
    """Average precision of the mutual matches ranked by ratio, and how many are correct."""
    pairs, ratios = nearest_neighbours(pair.first, pair.second)
    if not len(pairs):
        return 0.0, 0.0
    near = _distances(warp(positions(pair.first), pair.homography), positions(pair.second))
    near = near <= CORRECT_PIXELS
    correct = near[tuple(pairs[np.argsort(ratios, kind="stable")].T)]
    precisions = np.cumsum(correct) / np.arange(1, len(correct) + 1)
    possible = min(near.any(axis=0).sum(), near.any(axis=1).sum())
    return precisions[correct].sum() / max(possible, 1), float(correct.sum())


def homography_error(pair: Pair) -> float:
    """The `corner_error` of the homography that the descriptors' matches give."""
    cv2.setRNGSeed(0)
    i, j = match(pair.first, pair.second).T
    estimate, _ = fit_homography(positions(pair.first)[i], positions(pair.second)[j])
    return np.inf if estimate is None else corner_error(estimate, pair.homography, pair.shapes[0])


def corner_error(estimate: np.ndarray, truth: np.ndarray, shape: tuple[int, ...]) -> float:
    """How far off a homography puts the image's corners, on average, in pixels."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (np.array(shape[::-1]) - 1)
    return float(np.hypot(*(warp(corners, estimate) - warp(corners, truth)).T).mean())
