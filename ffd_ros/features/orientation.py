"""An orientation for each keypoint, which FFD itself does not give.

It is the peak of a histogram of gradient directions. ORB's intensity centroid would be cheaper,
but at the middle of a blob the centroid is the keypoint itself.
"""

from __future__ import annotations

import cv2
import numpy as np

_BINS = 36
_RADIUS = 6  # samples each way
_SPACING = 1.0  # between samples, in keypoint scales
_OFFSETS = np.arange(-_RADIUS - 1, _RADIUS + 2, dtype=np.float32)
_SIDE = len(_OFFSETS)
_WINDOW = np.exp(-(_OFFSETS[1:-1] ** 2 + _OFFSETS[1:-1, None] ** 2) / (2 * (_RADIUS / 2) ** 2))
_BATCH = 256  # keeps the patches in cache, and under remap's limit of 32767 rows


def orientations(grey: np.ndarray, keypoints: np.ndarray) -> np.ndarray:
    """Radians in 0..2 pi, from the x axis towards the y axis, for keypoints in an 8-bit image."""
    spacing = _SPACING * keypoints["scale"]
    octaves = np.floor(np.log2(spacing) + 0.25).clip(0, None).astype(int)
    angles = np.zeros(len(keypoints), np.float32)
    image = cv2.GaussianBlur(grey, (5, 5), 1.0)
    for octave in range(octaves.max(initial=-1) + 1):
        members = np.flatnonzero(octaves == octave)
        for start in range(0, len(members), _BATCH):
            batch = members[start : start + _BATCH]
            x, y, step = (v[batch] / 2**octave for v in (keypoints["x"], keypoints["y"], spacing))
            angles[batch] = _peaks(_histograms(_patches(image, x, y, step)))
        image = cv2.pyrDown(image)
    return angles


def _patches(image: np.ndarray, x: np.ndarray, y: np.ndarray, step: np.ndarray) -> np.ndarray:
    offsets = step[:, None] * _OFFSETS
    columns = (x[:, None] + offsets).repeat(_SIDE, axis=0)
    rows = (y[:, None] + offsets).reshape(-1, 1).repeat(_SIDE, axis=1)
    patches = cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT_101)
    return patches.reshape(-1, _SIDE, _SIDE).astype(np.float32)


def _histograms(patches: np.ndarray) -> np.ndarray:
    count = len(patches)
    dx = (patches[:, 1:-1, 2:] - patches[:, 1:-1, :-2]).reshape(count, -1)
    dy = (patches[:, 2:, 1:-1] - patches[:, :-2, 1:-1]).reshape(count, -1)
    magnitude, direction = cv2.cartToPolar(dx, dy)
    # One spare bin takes the directions that round up to a full turn.
    bins = (direction * (_BINS / 2 / np.pi) + 0.5).astype(np.intp)
    bins += (_BINS + 1) * np.arange(count)[:, None]
    weights = (magnitude * _WINDOW.ravel()).ravel()
    sums = np.bincount(bins.ravel(), weights, count * (_BINS + 1)).reshape(count, -1)
    sums[:, 0] += sums[:, _BINS]
    around = np.hstack([sums[:, _BINS - 5 : _BINS], sums[:, :_BINS], sums[:, :5]])
    return cv2.GaussianBlur(around, (11, 1), 2.0)[:, 5:-5]


def _peaks(histograms: np.ndarray) -> np.ndarray:
    best, each = histograms.argmax(axis=1), np.arange(len(histograms))
    before, peak, after = (histograms[each, (best + shift) % _BINS] for shift in (-1, 0, 1))
    offset = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9)
    return (best + offset) % _BINS * (2 * np.pi / _BINS)
