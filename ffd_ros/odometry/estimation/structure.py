"""Structure from motion over the last seconds of one camera's tracks, up to a scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.poses import StampedPose, make_pose, rotation_vector
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES, STATIC, Landmarks
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.estimation.window import Window
from ffd_ros.odometry.sensors.observations import CameraKind, columns

_FRAME_SECONDS = 0.2  # between two frames, at least
_LONGEST_SECONDS = 3.0  # from the first frame to the last
_LEAST_FRAMES, _LEAST_TRACKS = 6, 25
_PARALLAX = 0.0075  # radians, that a third of the tracks need beside the rotation
_INLIER_PIXELS = 1.5
MEDIAN_DEPTH = 3.0  # of a structure, which has no scale of its own
_NOISE_STEPS = 4.0, 2.0, 1.0, 1.0  # times the noise, so that rough poses are not taken for outliers


class NoStructure(Exception):
    """Its message says what the start is waiting for."""

    @classmethod
    def without_motion(cls) -> NoStructure:
        """For a camera that stands."""
        return cls("waiting for the camera to move: one camera needs parallax")


class TrackedFrame(NamedTuple):
    """A frame's tracks."""

    stamp: float
    ids: np.ndarray
    observations: np.ndarray


class Structure(NamedTuple):
    """Some frames' poses, and the inverse depths of the last one's tracks."""

    stamps: list[float]
    poses: np.ndarray
    observations: list[np.ndarray]  # of those tracks in each frame; zeros where one was not seen
    inverse_depths: np.ndarray

    @property
    def stamped_poses(self) -> list[StampedPose]:
        """The frames' poses with their stamps."""
        return list(map(StampedPose, self.stamps, self.poses))

    def scaled(self, scale: float) -> Structure:
        """With all lengths multiplied by the scale."""
        poses = self.poses.copy()
        poses[:, :3, 3] *= scale
        return self._replace(poses=poses, inverse_depths=self.inverse_depths / (scale or 1))

    def fill(
        self,
        window: Window,
        landmarks: Landmarks,
        model: ObservationModel,
        link: Callable[[StampedPose, StampedPose], None] | None = None,
    ) -> None:
        """Put it into an empty window. `link` is called for each keyframe and the one before."""
        count, poses = len(self.inverse_depths), self.stamped_poses
        landmarks.forget(np.full(count, STATIC))
        landmarks.renew(self.observations[-1], np.zeros(count, bool), self.poses[-1], model)
        landmarks.table["point"][landmarks.rows, 2] = np.nan_to_num(self.inverse_depths)
        for index, keyframe in enumerate(poses):
            window.add(keyframe, self.observations[index], model)
            if link and index:
                link(poses[index - 1], keyframe)


class History:
    """The frames of the last seconds that still share tracks with the newest."""

    def __init__(self) -> None:
        self._frames: list[TrackedFrame] = []
        self._is_first = True  # whether the newest is the first frame of all

    def add(self, frame: TrackedFrame) -> bool:
        """Keep a frame if one is due, and return whether it was."""
        if self._frames and 0 < frame.stamp - self._frames[-1].stamp < _FRAME_SECONDS - 1e-3:
            return False
        self._is_first = not self._frames
        self._frames = [
            each
            for each in self._frames
            if 0 < frame.stamp - each.stamp <= _LONGEST_SECONDS
            and np.isin(frame.ids, each.ids).sum() >= _LEAST_TRACKS
        ] + [frame]
        if len(self._frames) > KEYFRAMES:  # the one whose neighbours are closest goes
            stamps = np.array([each.stamp for each in self._frames])
            del self._frames[1 + int(np.argmin(stamps[2:] - stamps[:-2]))]
        return True

    def structure(self, model: ObservationModel) -> Structure:
        """The last frame is at the identity. Raises NoStructure if the frames give none."""
        ids, observations = self._frames[-1].ids, self._observations()
        rays = [columns(each, "x", "y") for each in observations]
        shared = np.flatnonzero(observations[0]["bearing_scale"])
        focal = observations[0]["bearing_scale"].max()
        flow = np.median(np.abs(rays[-1] - rays[0])[shared]) * focal
        if flow < _INLIER_PIXELS and (len(rays) > 1 or self._is_first):
            raise NoStructure.without_motion()
        if len(rays) < _LEAST_FRAMES:
            raise NoStructure(f"waiting for {_LEAST_TRACKS} tracks that last a second")
        inliers, points = _two_views(rays[-1][shared], rays[0][shared], focal)
        inliers = shared[inliers]
        poses = [np.eye(4)]
        for own in rays[-2::-1]:
            near = np.linalg.inv(poses[0])
            guess = rotation_vector(near), near[:3, 3].copy()
            _, turn, shift = cv2.solvePnP(points, own[inliers], np.eye(3), None, *guess, True)
            poses.insert(0, np.linalg.inv(make_pose(turn, shift)))
        inverse_depths = np.full(len(ids), 1 / MEDIAN_DEPTH)
        inverse_depths[inliers] = 1 / points[:, 2]
        stamps = [frame.stamp for frame in self._frames]
        return _adjusted(Structure(stamps, np.array(poses), observations, inverse_depths), model)

    def _observations(self) -> list[np.ndarray]:
        newest, result = self._frames[-1], []
        for frame in self._frames:
            own = np.zeros_like(newest.observations)
            _, here, there = np.intersect1d(newest.ids, frame.ids, return_indices=True)
            own[here] = frame.observations[there]
            result.append(own)
        return result


def _two_views(last: np.ndarray, first: np.ndarray, focal: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the inliers and their points in the last frame, by the five-point method."""
    a, b = (np.insert(rays, 2, 1, axis=1) for rays in (last, first))
    a, b = (rays / np.linalg.norm(rays, axis=1)[:, None] for rays in (a, b))
    _check_parallax(a, b)
    threshold, inliers = _INLIER_PIXELS / focal, np.zeros(0, int)
    essential, mask = cv2.findEssentialMat(last, first, np.eye(3), cv2.RANSAC, 0.999, threshold)
    if essential is not None and essential.shape == (3, 3):
        *_, mask, points = cv2.recoverPose(
            essential, last, first, np.eye(3), distanceThresh=1e3, mask=mask
        )
        inliers = np.flatnonzero(mask)
    if len(inliers) < max(_LEAST_TRACKS, len(last) / 2):
        raise NoStructure("waiting for tracks that fit one motion through a still world")
    _check_parallax(a[inliers], b[inliers])
    points = (points[:3, inliers] / points[3, inliers]).T
    return inliers, np.ascontiguousarray(MEDIAN_DEPTH * points / np.median(points[:, 2]))


def _check_parallax(last: np.ndarray, first: np.ndarray) -> None:
    """Raise NoStructure if a rotation explains these unit rays. It is fitted by Kabsch's method."""
    left, _, right = np.linalg.svd(last.T @ first)
    if np.quantile(np.linalg.norm(last @ left @ right - first, axis=1), 2 / 3) < _PARALLAX:
        raise NoStructure("waiting for parallax, which turning does not give, nor a far view")


def _adjusted(rough: Structure, model: ObservationModel) -> Structure:
    landmarks = Landmarks()
    landmarks.associate(np.arange(len(rough.inverse_depths)))
    window = Window(landmarks, Corrections(CameraKind.MONO, learns=False), np.eye(4))
    rough.fill(window, landmarks, model)
    for factor in _NOISE_STEPS:
        window.optimise(model._replace(bearing_noise=factor * model.bearing_noise))
    landmarks.table["measured"] = True
    last = window.poses[-1]
    return rough._replace(
        poses=np.linalg.inv(last) @ window.poses, inverse_depths=landmarks.seen_from(last)[:, 2]
    )
