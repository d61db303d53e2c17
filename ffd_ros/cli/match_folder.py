"""The part of `ffd match` that turns a folder of photographs into a database for COLMAP."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

from ffd_ros.calibration.exif import exif_focal_length
from ffd_ros.calibration.loading import load_calibration
from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.camera import Camera
from ffd_ros.cli.progress import FAILURES, Problems, cause, progress_bar, say
from ffd_ros.files import Inputs, check_writable, user_path
from ffd_ros.images.files import read_image
from ffd_ros.mapping.colmap_database import Lens, write_database
from ffd_ros.mapping.photographs import Collection
from ffd_ros.matching.matcher import Matcher
from ffd_ros.recordings.folder import list_images


def check_arguments(arguments: argparse.Namespace) -> None:
    """Refuse what cannot work, before any of the work."""
    output = user_path(arguments.output)
    if output.suffix.lower() != ".db":
        raise ValueError("a folder's matches go into a database for COLMAP: add -o database.db")
    if arguments.matches:
        raise ValueError("--matches is for two images: a folder's are in its database")
    if arguments.descriptor != "ffd":
        raise ValueError("a folder's pairs are chosen by the descriptor ffd, so it takes no other")
    # SQLite would apply the changes that such a file holds to the new database, and ruin it.
    for log in (Path(f"{output}-wal"), Path(f"{output}-journal")):
        if log.exists():
            raise ValueError(
                f"cannot write {output}: {log.name} shows that another program has it open, or "
                "has crashed. Close that program, or delete both files"
            )
    Inputs([arguments.calibration]).protect(output)
    check_writable(output)


def run(arguments: argparse.Namespace, matcher: Matcher) -> int:
    """An image that cannot be used is reported and left out."""
    folder, problems = user_path(arguments.images[0]), Problems()
    calibration = load_calibration(arguments.calibration) if arguments.calibration else None
    names, lenses = [], []
    beside = user_path(arguments.output).resolve().parent  # as /tmp may be in memory
    with tempfile.TemporaryDirectory(prefix=".ffd-", dir=beside) as scratch:
        collection = Collection(Path(scratch))
        for path in progress_bar(list_images(folder), unit="image"):
            try:
                image = read_image(path)
            except ValueError as error:
                problems(str(error))
                continue
            try:
                lens = _lens(path, image.shape[1], image.shape[0], calibration)
                prepared = matcher.extract(image)
            except FAILURES as error:
                problems(f"{path}: {cause(error)}")
                continue
            collection.add(prepared)
            names.append(path.name)
            lenses.append(lens)
        if len(names) < 2:
            raise ValueError(f"{folder} has {len(names)} usable images, and matching needs two")
        pairs = collection.pairs()
        with progress_bar(total=sum(map(len, pairs)), unit="pair") as bar:
            collection.match(pairs, bar.update)
        if not collection.overlapping:
            raise ValueError(f"no two of the {len(names)} images in {folder} overlap")
        write_database(arguments.output, collection, names, lenses)
    _report(collection, names, sum(map(len, pairs)), arguments.output)
    return 1 if problems.count else 0


def _lens(path: Path, width: int, height: int, calibration: Calibration | None) -> Lens:
    if calibration:
        return Lens.calibrated(Camera.from_calibration(calibration, (width, height)))
    return Lens.uncalibrated(width, height, exif_focal_length(path, width, height))


def _report(collection: Collection, names: list[str], tried: int, output: str) -> None:
    for name, points in zip(names, collection.tracks.points, strict=True):
        if not len(points):
            say(f"ffd: warning: {name} overlaps no other image", sys.stderr)
    counts = (
        f"{len(names)} images, {len(collection.overlapping)} of {tried} pairs overlap, "
        f"{len(collection.tracks)} points"
    )
    say(f"{counts}; saved in {output}", sys.stdout)
