"""Choosing keyframes among odometry's frames. This runs beside the tracker, and needs no SciPy."""

from __future__ import annotations

import dataclasses
import functools
from collections import deque
from collections.abc import Callable

import cv2
import numpy as np

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, carried, difference, turned, view_change
from ffd_ros.mapping.depths import measure, straighten, triangulate, without_moving
from ffd_ros.mapping.keyframe import Features, Keyframe
from ffd_ros.odometry.results import Estimate
from ffd_ros.odometry.snapshot import Snapshot

_VIEW_CHANGE, _MOST_SECONDS = 0.12, 1.0  # from one keyframe to the next
_LONGEST_GAP = 1.5  # seconds without a pose, after which the camera may be anywhere
_LEAST_STEP = np.diag(np.repeat([2e-4, 5e-5], 3) ** 2)  # metres and radians
_JPEG_QUALITY = 85
_REFERENCES = 3  # earlier keyframes, with which one camera triangulates


class KeyframeSelector:
    """Takes every frame that has a pose. Two threads may share the work: see `update`."""

    def __init__(self) -> None:
        self._last: Estimate | None = None
        self._stretch: object = None
        self._start = 0
        self._pose = self._chosen_pose = np.eye(4)
        self._chosen_stamp, self._covariance = 0.0, np.zeros((6, 6))
        self._references: deque[Keyframe] = deque(maxlen=_REFERENCES)

    @property
    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        """The last frame's pose and covariance, as a keyframe would have them."""
        return self._pose, self._covariance

    def update(
        self, frame: Snapshot, stamp: int, world: np.ndarray = BODY_FROM_OPTICAL
    ) -> Callable[[], Keyframe] | None:
        """If a keyframe is due, the function that makes it. These are to be called in their order.

        `world` takes odometry's poses to a frame with z up, and may change a little.
        """
        estimate, last = frame.estimate, self._last
        pose, interval = world @ estimate.pose, estimate.stamp - last.stamp if last else 0.0
        if frame.stretch is self._stretch and not interval:  # the same frame again
            return None
        begins = frame.stretch is not self._stretch or not 0 < interval <= _LONGEST_GAP
        if begins:
            self._start = stamp
            self._covariance, self._references = np.zeros((6, 6)), deque(maxlen=_REFERENCES)
        else:
            self._add_step(estimate, pose, interval)
        self._last, self._pose, self._stretch = estimate, pose, frame.stretch
        moved = view_change(pose, self._chosen_pose, frame.depth) >= _VIEW_CHANGE
        if not (begins or moved or estimate.stamp - self._chosen_stamp >= _MOST_SECONDS):
            return None
        self._chosen_pose, self._chosen_stamp = pose, estimate.stamp
        down, inertial = np.zeros(3), estimate.inertial
        if inertial and inertial.trusted:
            down = inertial.gravity @ estimate.pose[:3, :3] / np.linalg.norm(inertial.gravity)
        known = stamp, pose, self._covariance.copy(), down, self._start
        return functools.partial(_make, frame.copy(), self._references, *known)

    def _add_step(self, estimate: Estimate, pose: np.ndarray, interval: float) -> None:
        """Its covariance is the twist's, and the square of what the twist does not explain."""
        step = difference(pose, self._pose)
        rest = step - (interval * estimate.velocity.reshape(2, 3) @ pose[:3, :3].T).ravel()
        own = turned(interval**2 * estimate.velocity_covariance, pose) + np.outer(rest, rest)
        self._covariance = carried(self._covariance, step[:3]) + own + _LEAST_STEP


def _make(
    frame: Snapshot,
    references: deque[Keyframe],
    stamp: int,
    pose: np.ndarray,
    covariance: np.ndarray,
    down: np.ndarray,
    start: int,
) -> Keyframe:
    grey = frame.view.grey
    features = without_moving(Features.of(grey, frame.camera, frame.mask), frame)
    image = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()
    if measured := frame.view.partner is not None:
        features = measure(features, frame)
    keyframe = Keyframe(stamp, straighten(features, frame), pose, covariance, down, image, start)
    features = keyframe.features if measured else triangulate(keyframe, references)
    if not references or view_change(pose, references[-1].pose, frame.depth) > _VIEW_CHANGE / 2:
        references.append(keyframe)
    landmarks_first = np.argsort(np.isnan(features.table["inverse_depth"]), kind="stable")
    features = Features(features.camera, features.table[landmarks_first])
    return dataclasses.replace(keyframe, features=features)
