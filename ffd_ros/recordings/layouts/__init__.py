"""The ways in which folders hold a recording: our own, KITTI's, EuRoC's and TUM's."""

from __future__ import annotations

import dataclasses
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ffd_ros.recordings.folder import IMAGE_SUFFIXES, holds_images
from ffd_ros.recordings.layouts import euroc, kitti, sequence, tum
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source
from ffd_ros.recordings.wheels.folder import with_own_wheels

_LAYOUTS = f"""\
  image files ({" ".join(IMAGE_SUFFIXES)})
  a sequence: images/, and maybe images_right/, times.txt, camera.yaml, camera_right.yaml
  KITTI odometry: image_0/ and image_1/, or image_2/ and image_3/, with calib.txt and times.txt
  EuRoC: mav0/, or in it cam0/ and cam1/, each with data/, data.csv and sensor.yaml
  TUM RGB-D: rgb.txt and depth.txt, with the images that they list
  a ROS 2 bag: .mcap or .db3 files"""
_MOST_SEARCHED = 200  # subfolders


def open_folder(folder: Path, request: Request) -> Source:
    """The recording in a folder; ValueError lists the layouts if it is in none."""
    if opener := _opener(folder):
        listing = folder / "rgb.txt"
        if opener is sequence.open_sequence and listing.is_file() and holds_images(folder):
            logging.getLogger("ffd_ros").warning("%s is not read as TUM's list of images", listing)
        source = with_own_wheels(opener(folder, request), folder, request)
        return dataclasses.replace(source, warnings=(*source.warnings, *_misnamed(source, folder)))
    # The cause stands last, where a launch's log is read.
    message = f"a folder may hold\n{_LAYOUTS}\nbut {folder} holds no images, and none of the others"
    if found := _recordings_below(folder):
        more = ", ..." if len(found) > 3 else ""
        message += f". Name one of the recordings in it: {', '.join(map(str, found[:3]))}{more}"
    raise ValueError(message)


def _misnamed(source: Source, folder: Path) -> Iterator[str]:
    """Warnings of files such as Times.TXT or camera.yml, which stand where one is lacking."""

    def loosely(path: Path) -> str:
        return re.sub(r"(\.txt)+$", "", path.name.lower()).replace(".yml", ".yaml")

    lacking = {loosely(p): p for p in source.files if p.parent == folder and not p.exists()}
    known = {p.name for p in source.files}  # such as a calibration that was given
    for path in sorted(folder.iterdir()):
        if (meant := lacking.get(loosely(path))) and path.name not in known and path.is_file():
            yield f"{path} is not read, unless it is renamed to {meant.name}"


def _opener(folder: Path) -> Callable[[Path, Request], Source] | None:
    if (folder / "images").is_dir():
        return sequence.open_sequence
    if (left := kitti.left_camera(folder)) is not None and _is_meant(
        folder / f"image_{left}", folder
    ):
        return kitti.open_kitti
    if (camera := euroc.left_camera(folder)) and _is_meant(camera / "data", folder):
        return euroc.open_euroc
    if (folder / "rgb.txt").is_file() and (not holds_images(folder) or tum.has_images(folder)):
        return tum.open_tum
    return sequence.open_sequence if holds_images(folder) else None


def _is_meant(images: Path, folder: Path) -> bool:
    """A subfolder without images, which only has a layout's name, does not hide those beside it."""
    return holds_images(images) or not holds_images(folder)


def _recordings_below(folder: Path) -> list[Path]:
    """As an archive unpacks them, such as KITTI's dataset/sequences/00."""
    for pattern in ("[!.]*/", "sequences/*/", "dataset/sequences/*/"):
        try:
            below = sorted(folder.glob(pattern))[:_MOST_SEARCHED]
            if found := [path for path in below if path.is_dir() and _opener(path)]:
                return found
        except OSError:
            continue
    return []
