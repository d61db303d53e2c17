"""Files of true poses, in TUM's, KITTI's or EuRoC's format, as poses of the camera."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from ffd_ros.calibration.fields import rigid
from ffd_ros.cameras.poses import pose_from_quaternion
from ffd_ros.cameras.stamps import parse_nanoseconds
from ffd_ros.files import read_rows, read_table, read_text
from ffd_ros.recordings.drift import Poses
from ffd_ros.recordings.trajectory_files import read_trajectory

Line = TypeVar("Line")


@dataclass(frozen=True)
class TruthReader:
    """What must be known of a source to make sense of its ground truth."""

    #: The frames' times and names. KITTI's format has a line a frame, and no times.
    stamps: Sequence[int] = ()
    names: Sequence[str] = ()
    #: Where the camera is in the frame of KITTI's camera 0; None if that is not known.
    position: tuple[float, ...] | None = (0.0, 0.0, 0.0)
    #: The camera's pose in the frame of the body, which EuRoC's format describes.
    mounting: np.ndarray | None = None

    def read(self, path: str | Path) -> Poses:
        """Camera-to-world poses by stamp; ValueError says what is wrong with the file."""
        first = next((fields for _, fields in read_rows(path)), None)
        if first is None:
            raise ValueError(f"{path} holds no poses")
        if _is_table(path):
            if self.mounting is None:
                raise ValueError(
                    f"{path} is in EuRoC's format, which has poses of the body: that needs a "
                    "calibration with the camera's T_BS or T_cam_imu"
                )
            return {stamp: pose @ self.mounting for stamp, pose in read_body_poses(path).items()}
        if len(first) != 12:
            return read_trajectory(path)
        if self.position is None:
            raise ValueError(f"{path} is of the grey camera: calib.txt must tell where ours is")
        offset = np.eye(4)
        offset[:3, 3] = self.position
        poses = [_matrix(where, fields) @ offset for where, fields in read_rows(path)]
        if not self.stamps:
            raise ValueError(f"{path} is in KITTI's format, which only suits a folder of images")
        return dict(zip(self.stamps, lines_of(self.names, poses, path, "poses"), strict=True))


def lines_of(names: Sequence[str], lines: list[Line], path: str | Path, what: str) -> list[Line]:
    """Each image's line: in order, or by the number in its name if some images are absent."""
    if len(lines) == len(names):
        return lines
    stems = [name.partition(".")[0] for name in names]
    if all(len(stem) == 6 and stem.isdecimal() and int(stem) < len(lines) for stem in stems):
        return [lines[int(stem)] for stem in stems]
    raise ValueError(f"{path} has {len(lines)} {what} for {len(names)} images")


def read_body_poses(path: str | Path) -> Poses:
    """EuRoC's lines of `nanoseconds, x, y, z, qw, qx, qy, qz`, with any further columns."""
    poses = {}
    for where, fields in read_table(path):
        values = _numbers(fields[1:8], 7)
        if values is None or abs(np.linalg.norm(values[3:]) - 1) > 0.01:
            raise ValueError(f"{where}: expected `nanoseconds, x, y, z, qw, qx, qy, qz`")
        pose = pose_from_quaternion(values[:3], values[[4, 5, 6, 3]])
        poses[parse_nanoseconds(fields[0], where)] = pose
    return poses


def _is_table(path: str | Path) -> bool:
    """Whether a file is CSV, and not TUM's or KITTI's with decimal commas."""
    return bool(re.search(r'^ *"?[-+.0-9eE]+"? *([,;][^,;\s]*[,;]|[,;] )', read_text(path), re.M))


def _matrix(where: str, fields: list[str]) -> np.ndarray:
    values = _numbers(fields, 12)
    if values is None:
        raise ValueError(f"{where}: expected the 12 numbers of a 3x4 matrix")
    rows = values.reshape(3, 4)
    return rigid(where, rows[:, :3], rows[:, 3])


def _numbers(fields: list[str], count: int) -> np.ndarray | None:
    try:
        values = np.array(fields, float).reshape(count)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
