"""Two cameras of a rig as ROS describes them: R turns each into a frame that P projects from."""

from __future__ import annotations

import dataclasses

import numpy as np

from ffd_ros.cameras.calibration import Calibration, Entry


class UnplacedError(ValueError):
    """A pair without a baseline, whose file seems to hold one under an unknown key."""


def as_pair(left: Entry, right: Entry) -> tuple[Calibration, Calibration]:
    """Both calibrations, with R and P worked out if the entries have poses instead."""
    if left.pose is None or right.pose is None:
        has_baseline = any(each.calibration.p[3] or each.calibration.p[7] for each in (left, right))
        if not has_baseline and (cause := right.unplaced or left.unplaced):
            raise UnplacedError(f"the pair's baseline is not known: {cause}")
        return left.calibration, right.calibration
    import cv2  # late, since a Calibration is of use without OpenCV

    motion = np.linalg.inv(right.pose) @ left.pose
    rotation, translation = motion[:3, :3].copy(), motion[:3, 3:].copy()
    if np.linalg.norm(translation) < 1e-6:
        return left.calibration, right.calibration
    # The rotations depend on the poses alone, so they hold for any lens.
    left_rotation, right_rotation = cv2.stereoRectify(
        cameraMatrix1=np.eye(3),
        distCoeffs1=np.zeros(5),
        cameraMatrix2=np.eye(3),
        distCoeffs2=np.zeros(5),
        imageSize=(2, 2),
        R=rotation,
        T=translation,
    )[:2]

    # The mean of the two cameras, moved so that their optical axes stay where they were.
    k = np.mean([left.calibration.k, right.calibration.k], axis=0).reshape(3, 3)
    k[0, 1] = 0
    axis = left_rotation[:, 2] + right_rotation[:, 2]
    k[:2, 2] -= k.diagonal()[:2] * axis[:2] / max(axis[2], 1)
    offset = (right_rotation @ translation).ravel()
    offset[np.abs(offset) < np.abs(offset).max()] = 0  # it is along x or y, but for rounding
    return (
        _rectified(left.calibration, left_rotation, k, offset=np.zeros(3)),
        _rectified(right.calibration, right_rotation, k, offset=offset),
    )


def _rectified(
    calibration: Calibration, rotation: np.ndarray, k: np.ndarray, offset: np.ndarray
) -> Calibration:
    """Fill in R and P. `offset` is the left camera's position in this one's rectified frame."""
    return dataclasses.replace(
        calibration,
        r=tuple(rotation.ravel().tolist()),
        p=tuple(np.column_stack([k, k.diagonal() * offset]).ravel().tolist()),
    )
