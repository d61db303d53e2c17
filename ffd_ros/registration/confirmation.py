"""Whether the rest of a view bears out its matches. A sign that hangs in two rooms matches well."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ffd_ros.cameras.rectification import project
from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
from ffd_ros.features.descriptors import describe
from ffd_ros.registration.features import Features, is_ahead, nearest
from ffd_ros.registration.pose import CELLS, Registration, by_cell, seen_from

# A cell in which a keyframe has so many landmarks is expected to have a match. This share must.
_EXPECTED, _LEAST_MATCHED = 10, 0.5
# Landmarks are looked for up to this change of distance, and this parallax in radians.
_MOST_ZOOM, _MOST_PARALLAX = 1.65, 0.35
_ALIKE_BITS = 60
# The share of landmarks that must look alike falls with the parallax, in radians, that hides some.
_PARALLAXES, _LEAST_ALIKE = (0.0, 0.2), (0.65, 0.4)
_LEAST_ALIKE_NEARBY = 0.3
_LEAST_TRIED, _LEAST_CELLS = 4, 6  # landmarks in a cell, and such cells, for a verdict
_BESIDE = 12  # pixels from a keypoint of the view, beyond which something blank may hide a landmark


def confirms(
    view: Features, group: Sequence[tuple[Features, Registration]], is_nearby: bool = False
) -> bool:
    """Take keyframes with the view's registrations, the best first.

    A view that `is_nearby`, by the time since those keyframes, cannot be of a twin room.
    """
    keyframe, registration = group[0]
    parallax = float(np.linalg.norm(registration.pose[:3, 3])) / keyframe.depth
    needed = _LEAST_ALIKE_NEARBY if is_nearby else np.interp(parallax, _PARALLAXES, _LEAST_ALIKE)
    if share_matched(view, group) < _LEAST_MATCHED:
        return False
    return bool(share_alike(view, keyframe, registration) >= needed)


def share_matched(view: Features, group: Sequence[tuple[Features, Registration]]) -> float:
    """Of the cells in which the keyframes put landmarks, the share that has a match."""
    expected, found = np.zeros((2, CELLS**2), bool)
    for keyframe, registration in group:
        pixels, _, _, shown = _expect(view, keyframe, registration.pose, 2.0)
        expected |= by_cell(pixels[shown], view.camera) >= _EXPECTED
        found |= by_cell(view.pixels[registration.pairs[:, 0]], view.camera) > 0
    return np.count_nonzero(found) / np.count_nonzero(found | expected)


def share_alike(view: Features, keyframe: Features, registration: Registration) -> float:
    """The mean over the cells of the share of landmarks that look as they should; 1 if too few.

    The view is described anew where each is expected, so that it need not have been detected.
    """
    if view.grey is None:
        return 1.0
    pose, camera = registration.pose, view.camera
    pixels, rho, change, tried = _expect(view, keyframe, pose, _MOST_ZOOM)
    tried &= (
        np.linalg.norm(np.cross(pose[:3, 3], _directions(keyframe)), axis=1) * rho < _MOST_PARALLAX
    )
    scales = keyframe.table["scale"] * camera.fx / keyframe.camera.fx / np.maximum(change, 1e-3)
    vaguer = seen_from(keyframe.points + keyframe.deviations * (0, 0, 1), pose)[0]
    tried &= np.linalg.norm(project(camera, vaguer[:, :2]) - pixels, axis=1) < scales
    tried &= ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(axis=1)
    rows = np.flatnonzero(tried)
    rows = rows[_is_uncovered(view, pixels[rows], rho[rows])]
    keypoints = np.zeros(len(rows), KEYPOINT_DTYPE)
    (keypoints["x"], keypoints["y"]), keypoints["scale"] = pixels[rows].T, scales[rows]
    bits = describe(view.grey, keypoints, "ffd")["descriptor"] ^ keyframe.table["descriptor"][rows]
    alike = np.unpackbits(bits, axis=1).sum(axis=1) < _ALIKE_BITS
    alike |= np.isin(rows, registration.pairs[:, 1])
    counts, found = by_cell(pixels[rows], camera), by_cell(pixels[rows[alike]], camera)
    enough = counts >= _LEAST_TRIED
    return float(np.mean(found[enough] / counts[enough])) if enough.sum() >= _LEAST_CELLS else 1.0


def _expect(
    view: Features, keyframe: Features, pose: np.ndarray, zoom: float
) -> tuple[np.ndarray, ...]:
    """The landmarks' pixels, inverse depths and changes of depth, and which may be in view."""
    points, change = seen_from(keyframe.points, pose)
    reach = np.abs(view.points[:, :2]).max(axis=0)  # beyond, a lens's polynomial may fold back
    shown = (change > 1 / zoom) & (change < zoom) & (np.abs(points[:, :2]) <= reach).all(axis=1)
    return project(view.camera, points[:, :2]), points[:, 2], change, shown


def _directions(features: Features) -> np.ndarray:
    rays = np.insert(features.points[:, :2], 2, 1, axis=1)
    return rays / np.square(rays).sum(axis=1)[:, None]


def _is_uncovered(view: Features, pixels: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Whether the view has a keypoint beside each, which is not known to be well in front of it."""
    if not len(pixels):
        return np.zeros(0, bool)
    beside = nearest(pixels, view.pixels)
    distances = np.linalg.norm(view.pixels[beside] - pixels, axis=1)
    is_near = distances < _BESIDE * max(view.camera.width / 750, 1)
    return is_near & ~is_ahead(view.points[beside, 2], rho)
