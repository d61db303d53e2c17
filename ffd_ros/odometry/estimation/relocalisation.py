"""Finding the last keyframes again by their descriptors, when the tracks have been lost."""

from __future__ import annotations

import dataclasses
from collections import deque

import cv2
import numpy as np

from ffd_ros.cameras.poses import make_pose
from ffd_ros.features.matching import match
from ffd_ros.odometry.estimation.keyframes import (
    ViewFeatures,
    WindowKeyframe,
    is_ahead,
    lies_with,
    nearest,
)
from ffd_ros.odometry.estimation.landmarks import STATIC, Landmarks
from ffd_ros.odometry.estimation.locating import Fix, Location, locate
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.motion.prediction import Prediction
from ffd_ros.odometry.sensors.observations import Measurement, columns

_KEPT = 5
_SECONDS_APART = 0.15  # the very last keyframes may be blurred, or half hidden, themselves
_LEAST_MATCHES, _PLENTY = 20, 250
_KEYPOINT_NOISE = 0.5  # pixels; a keypoint that is found twice is less exact than a track
# Of the keypoints that should be in view. One house passes for the next with up to 0.17.
_LEAST_FOUND = 0.2
_AMONG_KEYPOINTS, _IN_PLACE, _ALIKE_BITS = 15.0, 4.0, 80  # pixels, pixels, and of 256


class Relocaliser:
    """Keeps a few keyframes."""

    def __init__(self) -> None:
        self._keyframes: deque[WindowKeyframe] = deque(maxlen=_KEPT)
        #: Whether the keyframes are of an earlier segment, since which the pose was guessed.
        self.is_behind = False

    def offer(self, keyframe: WindowKeyframe, pose: np.ndarray) -> None:
        """Keep a keyframe at its adjusted pose, unless it is soon after the last."""
        if self.is_behind:
            self._keyframes.clear()
            self.is_behind = False
        last = self._keyframes[-1].stamp if self._keyframes else np.inf
        if keyframe.view.partner is not None and abs(keyframe.stamp - last) >= _SECONDS_APART:
            view = keyframe.view.copy()
            self._keyframes.append(dataclasses.replace(keyframe, pose=pose, view=view))

    def locate(
        self,
        measurement: Measurement,
        prediction: Prediction,
        model: ObservationModel,
        background: float,
    ) -> Location | None:
        """The frame among the keyframes' keypoints. Its inliers are the tracks beside theirs."""
        if not self._keyframes:
            return None
        now, depth_noise = (
            ViewFeatures.of(measurement.view),
            max(model.depth_noise, _KEYPOINT_NOISE),
        )
        model = model._replace(bearing_noise=_KEYPOINT_NOISE, depth_noise=depth_noise)
        landmarks, seen = self._match(now, model)
        if (guess := _rough_pose(landmarks, seen, self._keyframes[-1].pose)) is None:
            return None
        found = locate(landmarks, seen, prediction._replace(pose=guess), model, background)
        if found.noise:  # again, with a gate that suits these matches
            model = model._replace(bearing_noise=max(found.noise.bearing, _KEYPOINT_NOISE / 5))
            found = locate(landmarks, seen, prediction._replace(pose=found.pose), model, background)
        # Rows of like windows can be matched to the wrong ones, so all that is in view must fit.
        if (
            np.count_nonzero(found.inliers) < _LEAST_MATCHES
            or not prediction.admits(found.pose)
            or all(_share_found(k, found.pose, now) < _LEAST_FOUND for k in self._keyframes)
        ):
            return None
        inliers = lies_with(measurement.observations, seen, found.inliers)
        fix = Fix.RETURNED if self.is_behind else Fix.RELOCALISED
        self.is_behind = False
        return Location(fix, f"recovered: {found.summary}", found.pose, found.covariance, inliers)

    def _match(self, now: ViewFeatures, model: ObservationModel) -> tuple[Landmarks, np.ndarray]:
        """Landmarks and their observations; each is from the newest keyframe that has it."""
        landmarks, taken = Landmarks(), np.zeros(len(now.observations), bool)
        landmarks.associate(np.arange(len(taken)))
        rows = landmarks.rows
        for keyframe in reversed(self._keyframes):
            old, new = match(keyframe.features.described, now.described).T
            old, new = old[~taken[new]], new[~taken[new]]
            taken[new], landmarks.rows = True, rows[new]
            landmarks.renew(keyframe.features.observations[old], taken[new], keyframe.pose, model)
            if np.count_nonzero(taken) >= _PLENTY:
                break
        landmarks.rows, landmarks.table["streak"] = rows[taken], STATIC
        return landmarks, now.observations[taken]


def _share_found(keyframe: WindowKeyframe, pose: np.ndarray, now: ViewFeatures) -> float:
    """Of a keyframe's keypoints that a pose puts in plain view, the share that is found there."""
    described, before = keyframe.features
    motion, rho = np.linalg.inv(pose) @ keyframe.pose, before["inverse_depth"]
    x, y, z = motion[:3] @ [before["x"], before["y"], np.ones(len(rho)), rho]
    # Beyond these changes of distance, a keypoint is not expected to be found again.
    alike = (z > 0.5) & (z < 2)
    if alike.sum() < _LEAST_MATCHES:
        return 0.0
    expected = np.column_stack([x, y, rho])[alike] / z[alike, None]
    beside = nearest(expected[:, :2], now.observations)
    there = now.observations[beside]
    pixels = np.hypot(*(expected[:, :2] - columns(there, "x", "y")).T) * there["bearing_scale"]
    in_view = (pixels < _AMONG_KEYPOINTS) & ~is_ahead(there["inverse_depth"], expected[:, 2])
    differing = described["descriptor"][alike] ^ now.described["descriptor"][beside]
    same = (pixels < _IN_PLACE) & (np.unpackbits(differing, axis=1).sum(axis=1) < _ALIKE_BITS)
    return float((same & in_view).sum() / max(in_view.sum(), _LEAST_MATCHES))


def _rough_pose(landmarks: Landmarks, seen: np.ndarray, near: np.ndarray) -> np.ndarray | None:
    """By P3P, however far the camera has turned. The sums are done about a pose that is `near`."""
    table = landmarks.table[landmarks.rows]
    finite = table["point"][:, 2] > np.sqrt(table["covariance"][:, 2, 2]) * _KEYPOINT_NOISE
    if finite.sum() < _LEAST_MATCHES:
        return None
    own, focal = np.insert(table["point"][finite], 2, 1, axis=1), seen["bearing_scale"].max()
    points = (np.linalg.inv(near) @ table["anchor"][finite] @ own[..., None])[..., 0]
    try:
        found, rotation, translation, _ = cv2.solvePnPRansac(
            points[:, :3] / points[:, 3:],
            focal * columns(seen[finite], "x", "y"),
            np.diag([focal, focal, 1.0]),
            np.zeros(4),
            iterationsCount=300,
            reprojectionError=_IN_PLACE,
            flags=cv2.SOLVEPNP_AP3P,
        )
    except cv2.error:  # degenerate points
        return None
    usable = found and np.isfinite([rotation, translation]).all()
    return near @ np.linalg.inv(make_pose(rotation, translation)) if usable else None
