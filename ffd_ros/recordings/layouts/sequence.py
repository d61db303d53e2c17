"""Our own layout: images/, times.txt, camera.yaml, poses.txt, and the same for a right camera."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from ffd_ros.calibration.loading import CalibrationFile
from ffd_ros.cameras.calibration import Entry
from ffd_ros.cameras.frames import Partner
from ffd_ros.recordings.folder import (
    existing,
    list_images,
    open_shots,
    read_times,
    stereo_shots,
    with_truth,
)
from ffd_ros.recordings.imu.folder import with_own_imu
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source


def open_sequence(folder: Path, request: Request) -> Source:
    """The images of a folder or of its images/, with whatever else of the layout is there."""
    files = list_images(folder / "images" if (folder / "images").is_dir() else folder)
    right = (
        folder / "images_right" if request.stereo and (folder / "images_right").is_dir() else None
    )
    times, poses = folder / "times.txt", folder / "poses.txt"

    def read() -> list[int]:
        stamps = read_times(times)
        if len(stamps) != len(files):
            raise ValueError(f"{times} has {len(stamps)} times for {len(files)} images")
        return stamps

    stamps = request.times(read) if times.exists() else None
    shots = stereo_shots(files, stamps, right)
    others = times, poses, folder / "camera.yaml", folder / "camera_right.yaml"
    source = open_shots(shots, Partner.RIGHT if right else None, others=others)
    source = request.calibrate(source, lambda side: own_camera(folder, side))
    source = dataclasses.replace(source, is_timed=bool(stamps))
    return with_truth(with_own_imu(source, folder, request), poses)


def own_camera(folder: Path, side: int) -> Entry | None:
    """From camera.yaml, which may hold both cameras, or camera_right.yaml."""
    if side and (path := existing(folder / "camera_right.yaml")):
        file = CalibrationFile(path)
        return file.entry(min(side, len(file) - 1))
    if path := existing(folder / "camera.yaml"):
        file = CalibrationFile(path)
        return file.entry(side) if side < len(file) else None
    return None
