"""Finding the floor among a keyframe's points. A URDF's pitch is often a degree off."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

_POINTS, _SAMPLES = 1000, 150
_THICKNESS = 0.025  # metres, within which a point is on a plane
_BENEATH_COST = 3  # A point beneath a plane cancels so many that are on it.
_LEAST_SHARE, _LEAST_EXTENT = 0.05, 0.08  # of the points, and their deviation along either axis
_LEAST_CAMERA_HEIGHT = 0.05
# The floor's slope along a robot's own axes, and along those of a camera that started at any tilt.
_SLOPE_ON_A_BASE, _ANY_SLOPE = math.tan(math.radians(5)), math.tan(math.radians(40))
_NEAR_SHARE = 0.3  # of the points
_BASE_HEIGHTS = -0.05, 0.5  # metres of a base's origin above the floor
# A base's height is the median of so many that were found so many metres apart.
_HEIGHTS, _HEIGHTS_APART = 200, 0.2
_REMEMBERED_METRES = 3.0  # for which odometry alone tells where the floor is
_MOST_RISE = 0.1  # metres above that, from which a surface is a table


class FloorFinder:
    """Takes keyframes in their order. A plane is (a, b, c) of z = a x + b y + c.

    It is held along the axes of a carrier: the robot's base, or else odometry's world. Where the
    floor is out of view, the last one serves.
    """

    def __init__(self) -> None:
        self._on_base = np.zeros(3)
        self._heights: deque[float] = deque(maxlen=_HEIGHTS)
        self._in_world: np.ndarray | None = None
        self._seen_from = np.zeros(3)

    def find(
        self, points: np.ndarray, pose: np.ndarray, mounting: np.ndarray | None
    ) -> np.ndarray | None:
        """The pose in the camera of the floor beneath it, with z up, unless that is not known.

        `points` are n x 3 in the camera's frame, and `pose` is the camera's in odometry's world.
        """
        camera = pose if mounting is None else mounting
        points = points[:: len(points) // _POINTS + 1] @ camera[:3, :3].T + camera[:3, 3]
        foot, below = np.append(camera[:2, 3], 1), camera[2, 3] - _LEAST_CAMERA_HEIGHT
        if mounting is not None:
            heights = -_BASE_HEIGHTS[1], min(-_BASE_HEIGHTS[0], below)
            # A robot stands on the floor that is nearest to it, though a lower one may be in view.
            ranges = np.linalg.norm(points[:, :2] - foot[:2], axis=1)
            near = points[ranges.argsort()[: int(_NEAR_SHARE * len(points))]]
            found = _fit(near, points, foot, heights, np.zeros(2), _SLOPE_ON_A_BASE)
            if found is not None and self._carries_the_base(found @ foot, pose[:3, 3]):
                self._on_base = found
            return _frame_on(self._on_base, camera)
        last = self._in_world
        if last is None or np.linalg.norm(pose[:3, 3] - self._seen_from) > _REMEMBERED_METRES:
            last = None
            found = _fit(points, points, foot, (-math.inf, below), np.zeros(2), _ANY_SLOPE)
        else:
            heights = -math.inf, min(last @ foot + _MOST_RISE, below)
            found = _fit(points, points, foot, heights, last[:2], _SLOPE_ON_A_BASE)
        if found is not None:
            last, self._seen_from = found, pose[:3, 3]
        self._in_world = last
        return None if last is None else _frame_on(last, camera)

    def _carries_the_base(self, height: float, place: np.ndarray) -> bool:
        """A base keeps its height above the floor, so a plane at another one is a step's."""
        if not self._heights or np.linalg.norm(place - self._seen_from) > _HEIGHTS_APART:
            self._heights.append(height)
            self._seen_from = place
        return bool(abs(height - np.median(self._heights)) < _THICKNESS)


def _fit(
    points: np.ndarray,
    all_points: np.ndarray,
    foot: np.ndarray,
    heights: tuple[float, float],
    slopes: np.ndarray,
    tolerance: float,
) -> np.ndarray | None:
    """RANSAC among the planes with about these slopes, and with such a height at the `foot`.

    `points` choose the plane, and it is refined on `all_points`.
    """
    if len(points) < 3 / _LEAST_SHARE:
        return None
    places, z = np.column_stack([points[:, :2], np.ones(len(points))]), points[:, 2]
    lowest = np.argsort(z - places[:, :2] @ slopes)
    # Samples come from ever more of the lowest points, as the floor may be any share of them.
    reach = np.geomspace(_LEAST_SHARE, 1, _SAMPLES)[:, None] * len(points)
    samples = lowest[(np.random.default_rng(0).random((_SAMPLES, 3)) * reach).astype(int)]
    samples = samples[np.abs(np.linalg.det(places[samples])) > 1e-3]
    planes = np.linalg.solve(places[samples], z[samples, None])[..., 0]

    def is_allowed(planes: np.ndarray) -> np.ndarray:
        level = np.linalg.norm(planes[..., :2] - slopes, axis=-1) < tolerance
        return level & (heights[0] < planes @ foot) & (planes @ foot < heights[1])

    planes = planes[is_allowed(planes)]
    if not len(planes):
        return None
    above = z - planes @ places.T
    beneath = np.count_nonzero(above < -2 * _THICKNESS, axis=1)
    scores = np.count_nonzero(np.abs(above) < _THICKNESS, axis=1) - _BENEATH_COST * beneath
    if scores.max() < _LEAST_SHARE * len(points):
        return None
    plane = planes[scores.argmax()]
    places, z = np.column_stack([all_points[:, :2], np.ones(len(all_points))]), all_points[:, 2]
    for _ in range(3):
        inliers = np.abs(z - places @ plane) < _THICKNESS
        plane = np.linalg.lstsq(places[inliers], z[inliers], rcond=None)[0]
    is_wide = np.linalg.eigvalsh(np.cov(places[inliers, :2].T))[0] > _LEAST_EXTENT**2
    return plane if is_wide and is_allowed(plane) else None


def _frame_on(plane: np.ndarray, camera: np.ndarray) -> np.ndarray:
    """The frame on a plane beneath the camera, with x along its view, in the camera's own."""
    normal = np.append(-plane[:2], 1)
    height = (camera[:3, 3] @ normal - plane[2]) / np.linalg.norm(normal)
    up = normal @ camera[:3, :3] / np.linalg.norm(normal)
    ahead = np.array([0.0, 0, 1]) if abs(up[2]) < 0.99 else np.array([0.0, -1, 0])
    ahead = ahead - (ahead @ up) * up
    ahead /= np.linalg.norm(ahead)
    frame = np.eye(4)
    frame[:3] = np.column_stack([ahead, np.cross(up, ahead), up, -height * up])
    return frame
