"""Image files, alone or in the sequence layout: images/, times.txt, camera.yaml, poses.txt."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Iterator
from pathlib import Path

from ffd_ros.cameras.calibration import Calibration, load_calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.stamps import NANOSECONDS, parse_stamp
from ffd_ros.files import read_rows
from ffd_ros.images.files import read_image
from ffd_ros.recordings.source import DEFAULT_RATE, Report, Source
from ffd_ros.recordings.trajectory_files import read_trajectory

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm", ".pnm")


def open_folder(folder: Path, stereo: bool) -> Source:
    """The images of a folder or of its images/, with whatever else of the layout is there."""
    files = list_images(folder / "images" if (folder / "images").is_dir() else folder)
    partners = None
    if stereo and (folder / "images_right").is_dir():
        partners = _partners(files, list_images(folder / "images_right"))
    times, poses = folder / "times.txt", folder / "poses.txt"
    source = open_images(
        files,
        _read_times(times, len(files)) if times.exists() else None,
        partners,
        _calibration(folder / "camera.yaml"),
        _calibration(folder / "camera_right.yaml") if partners else None,
    )
    truth = functools.partial(read_trajectory, poses) if poses.exists() else None
    return dataclasses.replace(source, ground_truth=truth)


def open_images(
    files: list[Path],
    stamps: list[int] | None = None,
    partners: list[Path | None] | None = None,
    calibration: Calibration | None = None,
    right_calibration: Calibration | None = None,
) -> Source:
    """These files in this order. One that cannot be read is reported and skipped."""
    kind = Partner.RIGHT if partners else None

    def frames(report: Report) -> Iterator[Frame]:
        def view(path: Path | None, calibration: Calibration | None) -> Picture | None:
            try:
                return Picture(read_image(path), calibration) if path else None
            except ValueError as error:
                report(str(error))
                return None

        for index, path in enumerate(files):
            if left := view(path, calibration):
                stamp = stamps[index] if stamps else round(index * NANOSECONDS / DEFAULT_RATE)
                right = view(partners[index], right_calibration) if partners else None
                yield Frame(stamp, left, right, kind, path.name)

    return Source(frames, len(files), partner_kind=kind)


def list_images(folder: Path) -> list[Path]:
    """A folder's image files in natural order, 2.png before 10.png."""
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")
    ]
    if not files:
        raise ValueError(f"{folder} holds no images ({' '.join(IMAGE_SUFFIXES)})")
    return sorted(files, key=_natural_key)


def _natural_key(path: Path) -> list[str | float]:
    # Numbers may have a fraction, as in files that are named by their time.
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", path.name)
    return [
        "{:0>30}.{}".format(*part.partition(".")[::2]) if index % 2 else part
        for index, part in enumerate(parts)
    ]


def _partners(files: list[Path], right_files: list[Path]) -> list[Path | None]:
    """Each file's right image: by name, or by order if the two folders share no name."""
    by_name = {path.stem: path for path in right_files}
    if any(path.stem in by_name for path in files):
        return [by_name.get(path.stem) for path in files]
    if len(files) != len(right_files):
        raise ValueError(
            f"{right_files[0].parent} has {len(right_files)} images for {len(files)} left ones, "
            "and no file name in common to pair them by"
        )
    return list(right_files)


def _calibration(path: Path) -> Calibration | None:
    return load_calibration(path) if path.exists() else None


def _read_times(path: Path, count: int) -> list[int]:
    stamps = []
    for where, fields in read_rows(path):
        if len(fields) > 1:
            raise ValueError(f"{where}: expected one time in seconds, not {' '.join(fields)!r}")
        stamps.append(parse_stamp(fields[0], where))
    if len(stamps) != count:
        raise ValueError(f"{path} has {len(stamps)} times for {count} images")
    return stamps
