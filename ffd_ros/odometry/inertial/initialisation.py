"""Starting with one camera: structure from motion, aligned with the IMU (Qin et al. 2018)."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.poses import make_pose, rotation_vector
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES, STATIC, Landmarks
from ffd_ros.odometry.estimation.residuals import Model
from ffd_ros.odometry.estimation.window import Window
from ffd_ros.odometry.inertial.factor import AFTER, BEFORE, DOWN, GRAVITY, VELOCITY, factor
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.window import DEVIATIONS
from ffd_ros.odometry.sensors.observations import columns

_APART, _LONGEST = 0.2, 3.0  # seconds between two frames, and from the first to the last
_LEAST_FRAMES, _LEAST_TRACKS = 6, 25
_PARALLAX = 0.015  # radians, that a third of the tracks need beside the rotation
_INLIER_PIXELS = 1.5
_POSE_NOISE = np.repeat([1e-3, 0, 1.5e-3], 3)  # radians and metres, of structure from motion


class Sighting(NamedTuple):
    """A frame that is kept until odometry starts."""

    stamp: float
    ids: np.ndarray
    observations: np.ndarray


class Structure(NamedTuple):
    """Poses and the present tracks' inverse depths from the last of them, up to a scale."""

    stamps: list[float]
    poses: np.ndarray  # the last is the identity
    observations: list[np.ndarray]  # of the present tracks, in each frame
    inverse_depths: np.ndarray


class History:
    """The frames of the last seconds."""

    def __init__(self) -> None:
        self._frames: list[Sighting] = []

    def add(self, frame: Sighting) -> bool:
        """Keep a frame if one is due, and say whether there is enough for a new try."""
        frames = self._frames
        if frames and 0 < frame.stamp - frames[-1].stamp < _APART - 1e-3:
            return False
        frames[:] = [
            each
            for each in frames
            if 0 < frame.stamp - each.stamp <= _LONGEST
            and np.isin(frame.ids, each.ids).sum() >= _LEAST_TRACKS
        ] + [frame]
        if len(frames) > KEYFRAMES:  # the one whose neighbours are closest goes
            stamps = np.array([each.stamp for each in frames])
            del frames[1 + int(np.argmin(stamps[2:] - stamps[:-2]))]
        return len(frames) >= _LEAST_FRAMES

    def structure(self, model: Model) -> Structure | None:
        """By the five-point method between the first frame and the last; None without parallax."""
        ids, observations = self._frames[-1].ids, []
        for frame in self._frames:
            own = np.zeros_like(self._frames[-1].observations)
            _, here, there = np.intersect1d(ids, frame.ids, return_indices=True)
            own[here] = frame.observations[there]
            observations.append(own)
        rays = [columns(own, "x", "y") for own in observations]
        seen = observations[0]["bearing_scale"]
        if (found := _two_views(rays[-1][seen > 0], rays[0][seen > 0], seen.max())) is None:
            return None
        inliers, points = np.flatnonzero(seen)[found[0]], found[1]
        poses = [np.eye(4)]
        for own in rays[-2::-1]:
            near = np.linalg.inv(poses[0])
            guess = rotation_vector(near), near[:3, 3].copy()
            _, turn, shift = cv2.solvePnP(points, own[inliers], np.eye(3), None, *guess, True)
            poses.insert(0, np.linalg.inv(make_pose(turn, shift)))
        rho = np.full(len(ids), np.median(1 / points[:, 2]))
        rho[inliers] = 1 / points[:, 2]
        rough = Structure([f.stamp for f in self._frames], np.array(poses), observations, rho)
        landmarks = Landmarks()
        landmarks.associate(ids)
        window = Window(landmarks, Corrections(stereo=False), np.eye(4))
        window.corrections.learnable = window.corrections.learnable[:0]
        fill(window, landmarks, rough, model)
        for noise in (4.0, 2.0, 1.0, 1.0):
            window.optimise(model._replace(bearing_noise=noise * model.bearing_noise))
        landmarks.table["measured"] = True
        last = window.poses[-1]
        rho = landmarks.seen_from(last)[:, 2]
        return rough._replace(poses=np.linalg.inv(last) @ window.poses, inverse_depths=rho)


def _two_views(
    last: np.ndarray, first: np.ndarray, focal: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The indices of the inliers, and their points in the last frame at a median depth of 3."""
    if np.median(np.abs(last - first)) * focal < _INLIER_PIXELS:
        return None
    essential, mask = cv2.findEssentialMat(
        last, first, np.eye(3), cv2.RANSAC, 0.999, _INLIER_PIXELS / focal
    )
    if essential is None or essential.shape != (3, 3):
        return None
    _, _, _, mask, points = cv2.recoverPose(
        essential, last, first, np.eye(3), distanceThresh=1e3, mask=mask
    )
    if len(inliers := np.flatnonzero(mask)) < max(_LEAST_TRACKS, len(last) / 2):
        return None
    a, b = (np.insert(rays[inliers], 2, 1, axis=1) for rays in (last, first))
    a, b = (rays / np.linalg.norm(rays, axis=1)[:, None] for rays in (a, b))
    left, _, right = np.linalg.svd(a.T @ b)  # the rotation that fits best, by Kabsch's method
    if np.quantile(np.linalg.norm(a @ left @ right - b, axis=1), 2 / 3) < _PARALLAX / 2:
        return None
    points = (points[:3, inliers] / points[3, inliers]).T
    return inliers, np.ascontiguousarray(3 * points / np.median(points[:, 2]))


def fill(
    window: Window,
    landmarks: Landmarks,
    structure: Structure,
    model: Model,
    link: Callable[[int], None] | None = None,
) -> None:
    """Put a structure into an empty window. `link(index)` is called after each keyframe."""
    now, count = structure.observations[-1], len(structure.inverse_depths)
    landmarks.forget(np.full(count, STATIC))
    landmarks.renew(now, np.zeros(count, bool), structure.poses[-1], model)
    landmarks.table["point"][landmarks.rows, 2] = np.nan_to_num(structure.inverse_depths)
    for index, keyframe in enumerate(zip(*structure[:3], strict=True)):
        window.add(*keyframe, model)
        if link and index:
            link(index)


class Alignment(NamedTuple):
    """What the IMU makes of a structure, along that one's axes."""

    scale: float
    deviation: float  # of the scale
    state: np.ndarray  # the inertial one, at the first frame
    velocity: np.ndarray  # at the last


def align(structure: Structure, imu: Imu, noise: np.ndarray, state: np.ndarray) -> Alignment:
    """Least squares over the IMU's factors between the frames.

    The unknowns are the scale, the biases, gravity, and each frame's velocity. With the rotations
    as the images give them, only the gyroscope's bias and gravity's length are not linear.
    """
    count, state = len(structure.poses), state.copy()
    values = np.zeros(10 + 3 * count)  # in that order
    for iteration in range(4):
        state[3:12], poses = values[1:10], structure.poses.copy()
        poses[:, :3, 3] *= values[0]
        blocks = [
            np.column_stack([np.eye(6, len(values), 1), -values[1:7]]) / DEVIATIONS[3:9, None]
        ]
        for index, stamps in enumerate(itertools.pairwise(structure.stamps)):
            at, state[VELOCITY] = 10 + 3 * index, values[10 + 3 * index :][:3]
            own = factor(imu, noise, state, stamps, *poses[index : index + 2])
            rows = np.zeros((9, len(values) + 1))
            for side, place in zip((BEFORE, AFTER), structure.poses[index:, :3, 3], strict=False):
                rows[:, 0] += own.jacobian[:, side][:, :3] @ place
            rows[:, 1:10], rows[:, at : at + 3] = own.jacobian[:, 3:12], own.jacobian[:, VELOCITY]
            rows[3:6, at + 3 : at + 6], rows[:, -1] = np.eye(3), -own.errors
            rows[3:6, -1] = own.velocity - values[at + 3 : at + 6]
            blocks.append(
                np.linalg.solve(np.linalg.cholesky(own.covariance + np.diag(_POSE_NOISE**2)), rows)
            )
        if iteration:
            length, row = np.linalg.norm(state[DOWN]), np.zeros((1, len(values) + 1))
            row[0, 7:10], row[0, -1] = state[DOWN] / length, GRAVITY - length
            blocks.append(row / 0.03)
        rows = np.concatenate(blocks)
        covariance = np.linalg.inv(rows[:, :-1].T @ rows[:, :-1] + 1e-6 * np.eye(len(values)))
        values += (step := covariance @ rows[:, :-1].T @ rows[:, -1])
    misfit = np.square(rows[:, :-1] @ step - rows[:, -1]).sum() / (len(rows) - len(values))
    state[3:12], state[VELOCITY] = values[1:10], values[10:13]
    deviation = float(np.sqrt(covariance[0, 0] * max(misfit, 1)))
    return Alignment(values[0], deviation, state, values[-3:])
