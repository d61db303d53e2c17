"""Choosing keyframes among odometry's frames. This runs beside the tracker, and needs no SciPy."""

from __future__ import annotations

import dataclasses
import functools
from collections import deque
from collections.abc import Callable

import cv2
import numpy as np

from ffd_ros.cameras.poses import (
    BODY_FROM_OPTICAL,
    StampedPose,
    propagate_covariance,
    rotate_covariance,
    view_change,
)
from ffd_ros.mapping.depths import straighten, triangulate, without_moving
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.occupancy.dense import dense_depths
from ffd_ros.odometry.estimation.keyframes import MeasuredFeatures
from ffd_ros.odometry.results import Estimate
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.registration.features import FEATURE_DTYPE, Features

_VIEW_CHANGE, _MOST_SECONDS = 0.12, 1.0  # from one keyframe to the next
_LEAST_STEP = np.diag(np.repeat([2e-4, 5e-5], 3) ** 2)  # metres and radians
_JPEG_QUALITY = 85
_REFERENCES = 3  # earlier keyframes, with which one camera triangulates


class KeyframeSelector:
    """Takes every frame that has a pose. Two threads may share the work: see `update`."""

    def __init__(self) -> None:
        self._last: Snapshot | None = None
        self._start = 0  # the stamp of the segment's first keyframe
        self._chosen = StampedPose(0.0, np.eye(4))  # the last keyframe, in the world with z up
        self._chosen_steps = np.zeros((6, 6))  # odometry's sum of its steps up to there
        self._chosen_position = np.zeros(3)  # in odometry's own world
        self._chosen_covariance = np.zeros((6, 6))
        self._references: deque[Keyframe] = deque(maxlen=_REFERENCES)
        #: The last frame's pose and covariance, as a keyframe would have them.
        self.pose, self.covariance = np.eye(4), np.zeros((6, 6))

    def update(
        self,
        frame: Snapshot,
        stamp: int,
        world: np.ndarray = BODY_FROM_OPTICAL,
        mounting: np.ndarray | None = None,
    ) -> Callable[[], Keyframe] | None:
        """If a keyframe is due, the function that makes it. These are to be called in their order.

        `world` takes odometry's poses to a frame with z up, and may change a little. `mounting` is
        the camera's on the robot's base.
        """
        estimate, last = frame.estimate, self._last
        interval = estimate.stamp - last.estimate.stamp if last and _continues(last, frame) else -1
        if not interval:  # the same frame again
            return None
        self._last, self.pose = frame, world @ estimate.pose
        if interval < 0:
            self._start, self.covariance = stamp, np.zeros((6, 6))
            self._references = deque(maxlen=_REFERENCES)
        else:
            self.covariance = self._covariance_of(frame, world)
            moved = view_change(self.pose, self._chosen.pose, frame.depth) >= _VIEW_CHANGE
            if not (moved or estimate.stamp - self._chosen.stamp >= _MOST_SECONDS):
                return None
        self._chosen = StampedPose(estimate.stamp, self.pose)
        self._chosen_steps, self._chosen_position = frame.summed_steps, frame.keyframe_position
        self._chosen_covariance = self.covariance
        bare = Keyframe(
            stamp=stamp,
            features=Features(frame.view.camera, np.zeros(0, FEATURE_DTYPE)),
            pose=self.pose,
            covariance=self.covariance,
            down=_down(estimate),
            start=self._start,
            segment=estimate.segment,
            mounting=mounting,
        )
        return functools.partial(_make, frame.copy(), self._references, bare)

    def _covariance_of(self, frame: Snapshot, world: np.ndarray) -> np.ndarray:
        """The last keyframe's, and that of the motion since as odometry's window measured it."""
        moved = frame.keyframe_position - self._chosen_position
        steps = frame.summed_steps - propagate_covariance(self._chosen_steps, moved)
        step = rotate_covariance(steps + frame.frame_covariance, world) + _LEAST_STEP
        translation = (self.pose - self._chosen.pose)[:3, 3]
        return propagate_covariance(self._chosen_covariance, translation) + step


def _continues(last: Snapshot, frame: Snapshot) -> bool:
    return frame.source is last.source and frame.estimate.segment == last.estimate.segment


def _down(estimate: Estimate) -> np.ndarray:
    """Gravity's direction along the camera's axes; zero without a trusted IMU."""
    inertial = estimate.inertial
    if not (inertial and inertial.trusted):
        return np.zeros(3)
    return inertial.gravity @ estimate.pose[:3, :3] / np.linalg.norm(inertial.gravity)


def _make(frame: Snapshot, references: deque[Keyframe], bare: Keyframe) -> Keyframe:
    """Give a keyframe its features, its image and its depths."""
    features = without_moving(Features.of(frame.view.grey, frame.view.camera, frame.mask), frame)
    if measured := frame.view.partner is not None:
        features = MeasuredFeatures.of(features, frame.view, frame.model).features
    features = straighten(features, frame)
    grey = np.asarray(features.image)
    image = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
    keyframe = dataclasses.replace(bare, features=features, image=image.tobytes())
    features = keyframe.features if measured else triangulate(keyframe, references)
    if (
        not references
        or view_change(bare.pose, references[-1].pose, frame.depth) > _VIEW_CHANGE / 2
    ):
        references.append(keyframe)
    landmarks_first = np.argsort(np.isnan(features.table["inverse_depth"]), kind="stable")
    features = Features(features.camera, features.table[landmarks_first])
    return dataclasses.replace(keyframe, features=features, depths=dense_depths(frame))
