"""Rigid poses as 4x4 matrices, and trajectories in the TUM format."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ffd_ros.vision.files import read_rows

NANOSECONDS = 1_000_000_000

#: Takes optical coordinates (x right, y down, z forward) to a body's (x forward, y left, z up).
BODY_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]], float)


def make_pose(rotation_vector: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """The matrix of a rotation about an axis, followed by a translation."""
    pose = np.eye(4)
    pose[:3, :3] = cv2.Rodrigues(np.asarray(rotation_vector, float))[0]
    pose[:3, 3] = np.ravel(translation)
    return pose


def pose_from_quaternion(position: np.ndarray, xyzw: np.ndarray) -> np.ndarray:
    """The matrix of a position and an orientation."""
    sine = np.linalg.norm(xyzw[:3])
    return make_pose(xyzw[:3] * (2 * np.arctan2(sine, xyzw[3]) / sine if sine else 0), position)


def rotation_vector(pose: np.ndarray) -> np.ndarray:
    """The pose's axis of rotation, as long as its angle."""
    return cv2.Rodrigues(np.ascontiguousarray(pose[:3, :3]))[0].ravel()


def quaternion(pose: np.ndarray) -> np.ndarray:
    """The pose's rotation as a unit quaternion, x y z w."""
    vector = rotation_vector(pose)
    angle = np.linalg.norm(vector)
    return np.append(vector / 2 * np.sinc(angle / 2 / np.pi), np.cos(angle / 2))


def cross_matrix(vectors: np.ndarray) -> np.ndarray:
    """For each vector v, the matrix M with M w = v x w."""
    return np.cross(np.eye(3), vectors[..., None, :])


def stamp_nanoseconds(stamp: Any) -> int:
    """A builtin_interfaces/Time, from rclpy or from a bag, as one number."""
    return stamp.sec * NANOSECONDS + stamp.nanosec


def parse_stamp(text: str, where: str) -> int:
    """Seconds, as written, to nanoseconds without rounding."""
    try:
        stamp = round(Decimal(text) * NANOSECONDS)
    except (InvalidOperation, ValueError, ArithmeticError):
        raise ValueError(f"{where}: {text!r} is not a time in seconds, like 12.5") from None
    if not 0 <= stamp < NANOSECONDS << 31:
        raise ValueError(f"{where}: {text} is out of range; times are in seconds")
    return stamp


def read_trajectory(path: str | Path) -> dict[int, np.ndarray]:
    """Camera-to-world poses by stamp, from lines of `seconds x y z qx qy qz qw`."""
    poses = {}
    for where, fields in read_rows(path):
        try:
            values = np.array(fields[1:], float).reshape(7)
            if not np.isfinite(values).all() or not values[3:].any():
                raise ValueError
        except ValueError:
            raise ValueError(f"{where}: expected `seconds x y z qx qy qz qw`") from None
        poses[parse_stamp(fields[0], where)] = pose_from_quaternion(values[:3], values[3:])
    return poses


def format_trajectory(poses: Iterable[tuple[int, np.ndarray]]) -> str:
    """The TUM text of stamped camera-to-world poses."""
    lines = []
    for stamp, pose in poses:
        numbers = " ".join(f"{value:.9f}" for value in (*pose[:3, 3], *quaternion(pose)))
        lines.append(f"{stamp // NANOSECONDS}.{stamp % NANOSECONDS:09d} {numbers}\n")
    return "".join(lines)
