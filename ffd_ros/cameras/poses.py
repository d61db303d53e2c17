"""Rigid poses as 4x4 matrices."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

#: Takes optical coordinates (x right, y down, z forward) to a body's (x forward, y left, z up).
BODY_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]], float)

#: The parts of a six-vector.
TRANSLATION, ROTATION = np.s_[:3], np.s_[3:6]

_IDENTITY = np.eye(4)
_SIX = np.eye(6)
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


class StampedPose(NamedTuple):
    """A camera's pose at a time in seconds."""

    stamp: float
    pose: np.ndarray


def make_pose(rotation_vector: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """The matrix of a rotation about an axis, followed by a translation."""
    pose = _IDENTITY.copy()
    pose[:3, :3] = cv2.Rodrigues(np.asarray(rotation_vector, float))[0]
    pose[:3, 3] = np.ravel(translation)
    return pose


def checked_pose(numbers: Any, name: str) -> np.ndarray:
    """A user's 4x4 matrix as an exact rigid pose, or ValueError. It may have been rounded."""
    pose = np.array(numbers, float)
    if pose.size != 16:
        raise ValueError(f"{name} must be a 4x4 matrix, not {pose.size} numbers")
    pose = pose.reshape(4, 4)
    pose[3], rotation = (0, 0, 0, 1), pose[:3, :3]
    error = np.abs(rotation @ rotation.T - np.eye(3)).max()
    if not (np.isfinite(pose).all() and error < 0.02 and np.linalg.det(rotation) > 0):
        kind = "no rotation and translation" if rotation.any() else "all zeros"
        raise ValueError(f"{name} is {kind}")
    if error > 1e-12:
        left, _, right = np.linalg.svd(rotation)
        pose[:3, :3] = left @ right
    return pose


def inverted(pose: np.ndarray) -> np.ndarray:
    """The inverse of a rigid pose."""
    inverse = _IDENTITY.copy()
    inverse[:3, :3], inverse[:3, 3] = pose[:3, :3].T, -pose[:3, 3] @ pose[:3, :3]
    return inverse


def floor_pose(x: float, y: float, heading: float) -> np.ndarray:
    """The matrix of a level pose at the height 0."""
    return make_pose(np.array([0, 0, heading]), np.array([x, y, 0]))


def on_the_floor(base: np.ndarray) -> np.ndarray:
    """A base's pose without its height, roll and pitch."""
    return floor_pose(base[0, 3], base[1, 3], math.atan2(base[1, 0], base[0, 0]))


def pose_from_quaternion(position: np.ndarray, xyzw: np.ndarray) -> np.ndarray:
    """The matrix of a position and an orientation."""
    sine = np.linalg.norm(xyzw[:3])
    return make_pose(xyzw[:3] * (2 * np.arctan2(sine, xyzw[3]) / sine if sine else 0), position)


def rotation_vector(pose: np.ndarray) -> np.ndarray:
    """The pose's axis of rotation, as long as its angle."""
    (a, b, c), (d, e, f), (g, h, i) = pose[:3, :3].tolist()
    axis = np.array([h - f, c - g, d - b]) / 2
    cosine = (a + e + i - 1) / 2
    if not cosine > 0:  # towards half a turn the axis needs more care, and ten times as long
        return cv2.Rodrigues(np.ascontiguousarray(pose[:3, :3]))[0].ravel()
    sine = math.hypot(*axis.tolist())
    return axis * (math.atan2(sine, cosine) / sine if sine else 1)


def quaternion(pose: np.ndarray) -> np.ndarray:
    """The pose's rotation as a unit quaternion, x y z w."""
    vector = rotation_vector(pose)
    angle = np.linalg.norm(vector)
    return np.append(vector / 2 * np.sinc(angle / 2 / np.pi), np.cos(angle / 2))


def cross_matrix(vectors: np.ndarray) -> np.ndarray:
    """For each vector v, the matrix M with M w = v x w."""
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


def difference(pose: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The translation and the rotation vector from `other` to `pose`, along the world's axes."""
    rotation = rotation_vector(pose[:3, :3] @ other[:3, :3].T)
    return np.concatenate([pose[:3, 3] - other[:3, 3], rotation])


def exponential(twist: np.ndarray) -> np.ndarray:
    """The motion by a constant twist in a unit of time: the exponential of SE(3)."""
    translation = _apply_left_jacobian(twist[ROTATION], twist[TRANSLATION], inverse=False)
    return make_pose(twist[ROTATION], translation)


def logarithm(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The constant twist that leads from one pose to another, along their own axes."""
    from_world = before[:3, :3].T
    rotation = rotation_vector(from_world @ after[:3, :3])
    translation = from_world @ (after[:3, 3] - before[:3, 3])
    return np.concatenate([_apply_left_jacobian(rotation, translation, inverse=True), rotation])


def _apply_left_jacobian(rotation: np.ndarray, vector: np.ndarray, inverse: bool) -> np.ndarray:
    """Multiply a vector by SO(3)'s left Jacobian at a rotation vector, or by its inverse."""
    half = max(math.hypot(*rotation.tolist()), 1e-4) / 2
    if inverse:
        first, second = -0.5, (1 - half / math.tan(half)) / (2 * half) ** 2
    else:
        first = (math.sin(half) / half) ** 2 / 2
        second = (1 - math.sin(2 * half) / (2 * half)) / (2 * half) ** 2
    cross = cross_matrix(rotation)
    once = cross @ vector
    return vector + first * once + second * (cross @ once)


def propagate_covariance(covariance: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """A pose's covariance after an exact translation, which the error of its rotation swings."""
    jacobian = _SIX.copy()
    jacobian[TRANSLATION, ROTATION] = cross_matrix(-translation)
    return jacobian @ covariance @ jacobian.T


def stepped(pose: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The pose whose `difference` from this one is the step."""
    moved = make_pose(step[ROTATION], pose[:3, 3] + step[TRANSLATION])
    moved[:3, :3] = moved[:3, :3] @ pose[:3, :3]
    return moved


def rotate_covariance(covariance: np.ndarray, pose: np.ndarray) -> np.ndarray:
    """Rotate a 6x6 covariance from a frame's axes to its parent's. `pose` is that frame's."""
    rotation = np.zeros((6, 6))
    rotation[TRANSLATION, TRANSLATION] = rotation[ROTATION, ROTATION] = pose[:3, :3]
    return rotation @ covariance @ rotation.T


def view_change(pose: np.ndarray, other: np.ndarray, depth: float) -> float:
    """Return the angle between two cameras plus their parallax at a depth, in radians."""
    distance, angle = np.linalg.norm(difference(pose, other).reshape(2, 3), axis=1)
    return float(distance / depth + angle)
