"""A sequence of KITTI's odometry benchmark."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path

from ffd_ros.calibration import kitti
from ffd_ros.calibration.loading import CalibrationFile
from ffd_ros.cameras.calibration import Entry
from ffd_ros.cameras.frames import Partner
from ffd_ros.files import read_text
from ffd_ros.recordings.folder import (
    existing,
    list_images,
    open_shots,
    read_times,
    stereo_shots,
    with_truth,
)
from ffd_ros.recordings.ground_truth import lines_of
from ffd_ros.recordings.imu.folder import with_own_imu
from ffd_ros.recordings.layouts.sequence import own_camera
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source


def left_camera(folder: Path) -> int | None:
    """0 for the grey pair or 2 for the colour pair: the first that is whole, or at least begun."""
    present = {number for number in range(4) if (folder / f"image_{number}").is_dir()}
    lefts = [number for number in (0, 2) if number in present]
    return max(lefts, key=lambda number: number + 1 in present, default=None)


def open_kitti(folder: Path, request: Request) -> Source:
    """The rectified pair, with the ground truth of poses.txt or ../../poses/NN.txt."""
    first = left_camera(folder) or 0
    files = list_images(folder / f"image_{first}")
    right = existing(folder / f"image_{first + 1}") if request.stereo else None
    times, calibration = folder / "times.txt", folder / "calib.txt"
    poses = _poses_file(folder)

    def read() -> list[int]:
        return lines_of([file.name for file in files], read_times(times), times, "times")

    def own(side: int) -> Entry | None:
        if calibration.exists():
            return CalibrationFile(calibration).entry(first + side)
        return own_camera(folder, side)

    stamps = request.times(read) if times.exists() else None
    shots = stereo_shots(files, stamps, right)
    others = times, calibration, poses, folder / "camera.yaml", folder / "camera_right.yaml"
    source = open_shots(shots, Partner.RIGHT if right else None, rectified=True, others=others)
    source = request.calibrate(source, own, first)
    if first:
        position = _position(first, Path(request.calibrations[0] or calibration), calibration)
        reader = dataclasses.replace(source.truth_reader, position=position)
        source = dataclasses.replace(source, truth_reader=reader)
    source = dataclasses.replace(source, is_timed=bool(stamps))
    return with_truth(with_own_imu(source, folder, request), poses)


def _poses_file(folder: Path) -> Path:
    named = Path(os.path.abspath(folder)), folder.resolve()
    apart = (path.parent.parent / "poses" / f"{path.name}.txt" for path in named)
    return existing(folder / "poses.txt", *apart) or folder / "poses.txt"


def _position(camera: int, *files: Path) -> tuple[float, ...] | None:
    for file in files:
        try:
            return tuple(kitti.position(kitti.parse_lines(read_text(file)), camera))
        except ValueError:
            continue
    return None
