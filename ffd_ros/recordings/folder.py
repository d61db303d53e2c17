"""Image files as frames: finding them, their times and their partners. All layouts share this."""

from __future__ import annotations

import dataclasses
import functools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.pairing import pair_recorded
from ffd_ros.cameras.stamps import NANOSECONDS, parse_stamp
from ffd_ros.files import read_rows, read_table
from ffd_ros.images.files import read_image
from ffd_ros.recordings.ground_truth import TruthReader
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import DEFAULT_RATE, Report, Source

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm", ".pnm")


class Stamped(NamedTuple):
    """An image file and its time."""

    stamp: int
    path: Path


class Shot(NamedTuple):
    """The files of one frame."""

    main: Stamped
    partner: Stamped | None = None


def open_shots(
    shots: list[Shot],
    kind: Partner | None = None,
    rectified: bool | None = None,
    others: Iterable[Path | None] = (),
    read_partner: Callable[[Path], np.ndarray] = read_image,
) -> Source:
    """These files in this order. One that cannot be read is reported and skipped.

    `others` are the recording's files that are not images.
    """

    def frames(report: Report) -> Iterator[Frame]:
        def view(read: Callable[[Path], np.ndarray], path: Path, delay: int) -> Picture | None:
            try:
                return Picture(read(path), rectified=rectified, delay=delay)
            except ValueError as error:
                report(str(error))
                return None

        for index, ((stamp, path), other) in enumerate(shots):
            if main := view(read_image, path, 0):
                partner = view(read_partner, other.path, other.stamp - stamp) if other else None
                yield Frame(stamp, main, partner, kind, path.name, index)

    mains = [shot.main for shot in shots]
    return Source(
        frames,
        len(shots),
        partner_kind=kind,
        truth_reader=TruthReader([m.stamp for m in mains], [m.path.name for m in mains]),
        files=(*(file.path for shot in shots for file in shot if file), *filter(None, others)),
    )


def with_truth(source: Source, path: Path) -> Source:
    """The source with the ground truth in this file, if there is such a file."""
    truth = functools.partial(source.truth_reader.read, path) if path.exists() else None
    return dataclasses.replace(source, ground_truth=truth)


def stereo_shots(
    files: list[Path], stamps: list[int] | None = None, right: Path | None = None
) -> list[Shot]:
    """Images at these times or else at the default rate, with their like in the folder `right`."""
    stamps = stamps or [round(index * NANOSECONDS / DEFAULT_RATE) for index in range(len(files))]
    partners = _partners(files, list_images(right)) if right else [None] * len(files)
    return [
        Shot(Stamped(stamp, file), Stamped(stamp, partner) if partner else None)
        for stamp, file, partner in zip(stamps, files, partners, strict=True)
    ]


def paired_shots(
    mains: list[Stamped], partners: list[Stamped], tolerance: int | None
) -> list[Shot]:
    """Images with the partners of about their time."""
    items = [(False, file.stamp, file) for file in mains]
    items += [(True, file.stamp, file) for file in partners]
    items.sort(key=lambda item: item[1])
    return [Shot(*pair) for pair in pair_recorded(items, tolerance)]


def stamped_images(
    index: Path, root: Path, folder: Path, parse: Callable[[str, str], int], request: Request
) -> list[Stamped]:
    """The images that `index` lists by time and path from `root`.

    Without that list, those in `folder`, which are named by their times.
    """

    def listed() -> list[Stamped]:
        files = []
        table = index.suffix == ".csv"
        for where, fields in read_table(index) if table else read_rows(index):
            if len(fields) < 2 or not fields[1] or (fields[2:] and not table):
                raise ValueError(f"{where}: expected a time and a file's name")
            files.append(Stamped(parse(fields[0], where), listed_file(root, fields[1])))
        if not files:
            raise ValueError(f"{index} lists no images")
        return files

    def named() -> list[Stamped]:
        return [Stamped(parse(path.stem, str(path)), path) for path in list_images(folder)]

    files = request.times(listed if index.exists() else named)
    return files or [shot.main for shot in stereo_shots(list_images(folder))]


def listed_file(root: Path, name: str) -> Path:
    """A list that was written on Windows has backslashes."""
    if "\\" in name and not os.path.exists(root / name):
        name = name.replace("\\", "/")
    return root / name


def read_times(path: Path) -> list[int]:
    """The stamps of a file with a line of seconds for each image."""
    stamps = []
    for where, fields in read_rows(path):
        if len(fields) > 1:
            raise ValueError(f"{where}: expected one time in seconds, not {' '.join(fields)!r}")
        stamps.append(parse_stamp(fields[0], where))
    return stamps


def existing(*paths: Path) -> Path | None:
    """The first of these that is there."""
    return next((path for path in paths if path.exists()), None)


def list_images(folder: Path) -> list[Path]:
    """A folder's image files in natural order, 2.png before 10.png."""
    files = list(filter(_is_image, folder.iterdir())) if folder.is_dir() else []
    if not files:
        raise ValueError(f"{folder} holds no images ({' '.join(IMAGE_SUFFIXES)})")
    return sorted(files, key=_natural_key)


def holds_images(folder: Path) -> bool:
    """Whether `list_images` would find any."""
    return any(map(_is_image, folder.iterdir()))


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")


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
