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
    pinhole = np.eye(3), np.zeros(5)
    turns = cv2.stereoRectify(*pinhole, *pinhole, (2, 2), rotation, translation)[:2]

    # The mean of the two cameras, moved so that their optical axes stay where they were.
    k = np.mean([left.calibration.k, right.calibration.k], axis=0).reshape(3, 3)
    k[0, 1] = 0
    axis = turns[0][:, 2] + turns[1][:, 2]
    k[:2, 2] -= k.diagonal()[:2] * axis[:2] / max(axis[2], 1)
    offset = (turns[1] @ translation).ravel()
    offset[np.abs(offset) < np.abs(offset).max()] = 0  # it is along x or y, but for rounding
    first, second = (
        dataclasses.replace(
            entry.calibration,
            r=tuple(turn.ravel().tolist()),
            p=tuple(np.column_stack([k, k.diagonal() * shift]).ravel().tolist()),
        )
        for entry, turn, shift in zip((left, right), turns, (np.zeros(3), offset), strict=True)
    )
    return first, second
