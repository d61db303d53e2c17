"""Optical flow of points, by OpenCV's pyramidal Lucas-Kanade. Points are n x 2 float32."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from ffd_ros.tracking.settings import TrackerSettings

_BACKGROUND = 21  # side of the local mean that is removed, in pixels
_MARGIN = 2
_WIDE_WINDOW = 21
_ALL_LEVELS = 8  # OpenCV stops at the level that is smaller than the window
_VOTERS = 7
_PATCH = np.mgrid[-6:7:2, -6:7:2].reshape(2, -1).astype(np.float32)
_LEAST_CORRELATION = 0.6
_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.02)


def equalise(grey: np.ndarray, settings: TrackerSettings) -> np.ndarray:
    """The image after CLAHE, if that is on."""
    return cv2.createCLAHE(3.0, (8, 8)).apply(grey) if settings.clahe else grey


def detail(grey: np.ndarray) -> np.ndarray:
    """The image less its local mean. Lucas-Kanade takes a change of exposure for motion."""
    return cv2.addWeighted(grey, 2, cv2.blur(grey, (_BACKGROUND, _BACKGROUND)), -2, 128)


def _lucas_kanade(
    images: Any, points: np.ndarray, guesses: np.ndarray, levels: int, window: int
) -> tuple[np.ndarray, np.ndarray]:
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        images[0],
        images[1],
        np.ascontiguousarray(points, np.float32),
        np.array(guesses, np.float32, order="C"),
        winSize=(window, window),
        maxLevel=levels,
        criteria=_CRITERIA,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return ends.reshape(-1, 2), found.ravel() != 0


def search_widely(greys: tuple[np.ndarray, np.ndarray], points: np.ndarray) -> np.ndarray:
    """Rough flows without any prediction. It takes plain images: `detail` has no coarse levels."""
    ends, found = _lucas_kanade(greys, points, points, _ALL_LEVELS, _WIDE_WINDOW)
    # The neighbours outvote a wrong match, which the backward check would often let pass.
    return neighbours_flow(points, points[found], (ends - points)[found], _VOTERS)


def follow(
    images: tuple[np.ndarray, np.ndarray],
    points: np.ndarray,
    guesses: np.ndarray,
    levels: int,
    settings: TrackerSettings,
) -> tuple[np.ndarray, np.ndarray]:
    """Where points of the first image are in the second, and which look the same and lead back."""
    if not len(points):
        return points.copy(), np.zeros(0, bool)
    ends, arrived = _lucas_kanade(images, points, guesses, levels, settings.window)
    # A true match is a minimum seen from both sides, which the finest level alone can tell.
    starts, returned = _lucas_kanade(images[::-1], ends, points, 0, settings.window)
    size = np.array(images[1].shape[::-1])
    inside = ((ends >= _MARGIN) & (ends <= size - 1 - _MARGIN)).all(axis=1)
    closes = np.hypot(*(starts - points).T) <= settings.forward_backward
    good = arrived & returned & inside & closes
    # Where nothing matches, as in noise, Lucas-Kanade stays at its guess both ways, and so passes.
    good[good] = _correlation(images, points[good], ends[good]) >= _LEAST_CORRELATION
    return ends, good


def _correlation(images: Any, points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The normalised correlation of the patches about each point and its end."""
    if not len(points):
        return np.zeros(0)
    patches = []
    for image, centres in zip(images, (points, ends), strict=True):
        x, y = (centres[:, axis, None] + _PATCH[axis] for axis in (0, 1))
        patch = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        patches.append(patch - patch.mean(axis=1, keepdims=True, dtype=np.float32))
    a, b = patches
    return (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1) + 1e-6)


def neighbours_flow(
    points: np.ndarray, known: np.ndarray, flows: np.ndarray, count: int = 3
) -> np.ndarray:
    """For each point, the median flow of the `count` nearest known points; 0 if there are fewer."""
    if len(known) < count or not len(points):
        return np.zeros_like(points)
    _, nearest = cv2.batchDistance(points, known, cv2.CV_32F, normType=cv2.NORM_L2SQR, K=count)
    return np.median(flows[nearest.astype(np.intp)], axis=1)
