"""A folder's base.yaml and wheels.txt."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from ffd_ros.calibration.base import read_mounting
from ffd_ros.cameras.stamps import NANOSECONDS, parse_stamp
from ffd_ros.cameras.wheels import heading_of
from ffd_ros.files import read_rows
from ffd_ros.recordings.imu.recording import samples_of
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source
from ffd_ros.recordings.wheels.attaching import WheelRecording, clock_problem, with_wheels

_UNIT_TOLERANCE = 0.02  # of a quaternion's length


def with_own_wheels(source: Source, folder: Path, request: Request) -> Source:
    """The source with the folder's base and wheels, if it has them and they are wanted."""
    poses, mounting = folder / "wheels.txt", folder / "base.yaml"
    source = dataclasses.replace(source, files=(*source.files, poses, mounting))
    if not request.base:
        return source
    problem = f"{mounting} is missing, which must hold T_base_cam"
    if mounting.exists():
        try:
            source, problem = dataclasses.replace(source, mounting=read_mounting(mounting)), ""
        except ValueError as error:
            problem = str(error)
            warning = f"going on without the base: {error}"
            source = dataclasses.replace(source, warnings=(*source.warnings, warning))
    if not (request.wheels and poses.exists()):
        return source
    return with_wheels(source, WheelRecording(problem=problem) if problem else _read(poses, source))


def read_wheel_poses(path: Path) -> np.ndarray:
    """Rows of a stamp, x, y and the heading, from TUM's lines and in their order; or ValueError."""
    rows = []
    for where, fields in read_rows(path):
        try:
            x, y, _, *xyzw = np.array(fields[1:], float).reshape(7).tolist()
        except ValueError:
            raise ValueError(f"{where}: expected `seconds x y z qx qy qz qw`") from None
        if not abs(np.linalg.norm(xyzw) - 1) < _UNIT_TOLERANCE:
            raise ValueError(f"{where}: its last four numbers are no unit quaternion")
        if abs(xyzw[0]) + abs(xyzw[1]) > abs(xyzw[2]) + abs(xyzw[3]):
            raise ValueError(f"{where}: the base is upside down: the quaternion's w must be last")
        rows.append((parse_stamp(fields[0], where) / NANOSECONDS, x, y, heading_of(*xyzw)))
    if len(rows) < 2:
        raise ValueError(f"{path} holds fewer than two poses")
    return np.array(rows)


def _read(path: Path, source: Source) -> WheelRecording:
    if not source.is_timed:
        problem = f"{path} cannot be matched to images without times: list theirs in times.txt"
        return WheelRecording(problem=problem)
    try:
        rows = read_wheel_poses(path)
    except ValueError as error:
        return WheelRecording(problem=str(error))
    stamps = source.truth_reader.stamps
    images = min(stamps) / NANOSECONDS, max(stamps) / NANOSECONDS
    problem = clock_problem(str(path), (rows[:, 0].min(), rows[:, 0].max()), images)
    return WheelRecording(lambda: samples_of(rows), source.mounting, problem)
