"""Locating a frame among the landmarks, and telling the world from what moves in it."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.rig import LEAST_DISPARITY
from ffd_ros.kernels.matrices import CHUNK, is_covariance
from ffd_ros.odometry.estimation.landmarks import STATIC, Landmarks
from ffd_ros.odometry.estimation.pose_fitting import (
    BEARING_SQUARES,
    DEPTH_SQUARES,
    EQUAL_INLIERS,
    MEDIANS,
    OUT_ROWS,
    WEIGHTED_INLIERS,
    ransac,
    refine,
)
from ffd_ros.odometry.estimation.residuals import COLUMNS, ObservationModel
from ffd_ros.odometry.motion.prediction import Prediction
from ffd_ros.odometry.sensors.observations import quantile

LEAST_INLIERS, _LEAST_SUPPORT = 12, 0.3
#: Times the background's inverse depth, from which a point is close.
CLOSE = 4.0
_MOST_NOISE = 2.5  # pixels, beyond which bearings are not said to fit
_SAMPLES = 200  # at most


class Fix(enum.Enum):
    """What a frame's pose rests on."""

    LOST = "nothing"
    TRACKED = "its tracks' landmarks"
    PREDICTED = "a motion model alone"
    STANDING = "its tracks, which have not moved since the newest keyframe"
    RELOCALISED = "the keypoints of earlier keyframes"
    RETURNED = "the keypoints of keyframes from before a guess, so that the pose jumps back"
    ORIGIN = "its being the first"
    GUESSED = "a guess, with a covariance for the missed motion; it is not reported"

    @property
    def continues(self) -> bool:
        """Whether the pose belongs to the present window. Any other pose begins a new one."""
        return self in (Fix.TRACKED, Fix.PREDICTED, Fix.STANDING)

    @property
    def jumps(self) -> bool:
        """Whether the motion from the last pose is unknown, so that a new segment begins."""
        return self in (Fix.GUESSED, Fix.RETURNED)


class FrameNoise(NamedTuple):
    """That of one frame's inliers, as in `ObservationModel`; 0 for what the frame does not show."""

    bearing: float
    depth: float
    design_effect: float


class Location(NamedTuple):
    """Where a frame was taken."""

    fix: Fix
    summary: str
    pose: np.ndarray
    covariance: np.ndarray  # among its landmarks
    inliers: np.ndarray  # for each track
    noise: FrameNoise | None = None  # if its tracks have given the pose
    support: float = 1.0  # the inliers' share, by weight or by number, whichever is more

    @classmethod
    def lost(cls, why: str) -> Location:
        """No pose."""
        return cls(Fix.LOST, why, np.empty(0), np.empty(0), np.empty(0))


def locate(
    landmarks: Landmarks,
    seen: np.ndarray,
    prediction: Prediction,
    model: ObservationModel,
    background: float,
) -> Location:
    """The pose that fits the tracks' observations, or why there is none."""
    known, count = landmarks["measured"], len(seen)
    weights = _weights(landmarks, seen, background) * known
    if (voters := np.count_nonzero(weights)) < LEAST_INLIERS:
        few = f"only {known.sum()} tracks are of known landmarks; {LEAST_INLIERS} are needed"
        return Location.lost(few if known.sum() < LEAST_INLIERS else "something hides the world")
    weights /= weights.sum()
    chances = np.sqrt(weights).cumsum()  # far points alone would make poor samples
    scene = landmarks.arrays, seen, weights, model
    poses = np.empty((_SAMPLES, 4, 4))
    poses[:] = prediction.pose
    if prediction.last is not None:  # in case the prediction is far off
        poses[1::2] = prediction.last
    pose = poses[ransac(scene, chances, poses)].copy()
    jacobians, systems = np.empty((count, 3, COLUMNS)), np.zeros((2, 7, CHUNK))
    out = np.empty((OUT_ROWS, count))
    taken, bearing = refine(scene, prediction.deviations**-2, pose, jacobians, systems, out)

    # Until the two fits part, each keeps its inliers.
    inliers = out[WEIGHTED_INLIERS] + taken * out[EQUAL_INLIERS] > 0
    used, agreeing = inliers & known, np.count_nonzero(weights * inliers)
    support, noise = max(weights @ inliers, agreeing / voters), bearing**0.5 * model.bearing_noise
    covariance = -model.design_effect * systems[taken, 1:, 1:7]
    fits = support >= _LEAST_SUPPORT and agreeing >= LEAST_INLIERS and noise < _MOST_NOISE
    if not (fits and is_covariance(covariance)):
        return Location.lost(f"no one motion fits enough of the {voters} tracks with depth")
    # Many inliers outweigh the prediction, since stamps may be wrong.
    if agreeing < 4 * LEAST_INLIERS and not prediction.admits(pose):
        return Location.lost("the few tracks that agree say that the camera has leapt")
    summary = f"{np.count_nonzero(used)} of {np.count_nonzero(known)} tracks agree"
    own = _noise(seen[used], out[:, used], model)
    return Location(Fix.TRACKED, summary, pose, covariance, inliers, own, support)


def _weights(landmarks: Landmarks, seen: np.ndarray, background: float) -> np.ndarray:
    """The world is taken to be the rigid body that has shown the most surface for longest.

    Tracks are spread evenly over the image, so each stands for an area that grows with the square
    of its depth, up to the `background`'s. A deck, a passer-by or a lorry thus loses to what is
    behind and around it. A point that is too far for a depth may be on a cloud, and counts as a
    close one. A close one counts only once it is static, or whatever fills the view would win.
    """
    streaks, scale = landmarks["streak"], seen["depth_scale"]
    rho = np.where(scale, seen["inverse_depth"], landmarks.table["point"][landmarks.rows, 2])
    areas = np.square(background / np.maximum(rho, background))
    areas[(scale > 0) & (rho * scale < LEAST_DISPARITY)] = CLOSE**-2
    return areas * (streaks + 1) * (streaks >= np.where(rho > CLOSE * background, STATIC, 0))


def _noise(seen: np.ndarray, out: np.ndarray, model: ObservationModel) -> FrameNoise:
    """That of the inliers, whose residuals are as `refine` gives them.

    The design effect (Kish 1965) is the variance of their sums over 16 cells of the image, against
    what that would be if they were independent. The pose has taken up three cells' worth.
    """
    of_depths, x = out[DEPTH_SQUARES, seen["depth_scale"] > 0], seen["x"] - seen["x"].min()
    bearing = quantile(out[BEARING_SQUARES], 0.5) / MEDIANS[0]
    depth = quantile(of_depths, 0.5) / MEDIANS[1] if len(of_depths) >= LEAST_INLIERS else 0.0
    cells = (3.99 * x / (x.max() + 1e-9)).astype(int) + 4 * (4 * seen["row"] + 2).astype(int)
    sums = np.array([np.bincount(cells, each) for each in out[:2]])
    effect = max(16 / 13 * float(np.vdot(sums, sums) / (np.vdot(out[:2], out[:2]) + 1e-30)), 1.0)
    return FrameNoise(
        bearing=model.bearing_noise * math.sqrt(bearing),
        depth=model.depth_noise * math.sqrt(depth),
        design_effect=effect,
    )
