"""ffd detect: find keypoints in images, folders, videos and bags, and save them."""

from __future__ import annotations

import argparse
import errno
import os
import sys
import time
from collections.abc import Iterator
from glob import escape, glob
from pathlib import Path

from ffd_ros.cameras.frames import Frame
from ffd_ros.cli.destination import OVERLAY, Destination, is_image
from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.progress import FAILURES, Problems, cause, frames_with_progress, say
from ffd_ros.detection.detector import Detector
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.descriptors import describe, describe_as_set
from ffd_ros.features.drawing import draw_keypoints
from ffd_ros.features.settings import DescriptorSettings
from ffd_ros.files import Inputs
from ffd_ros.images.files import write_image
from ffd_ros.images.intensity import measure_range, to_bgr
from ffd_ros.images.masks import MaskFile
from ffd_ros.recordings import Source, open_source
from ffd_ros.recordings.keypoint_files import SUFFIXES, write_keypoints


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help="image, folder, video or bag")
    parser.add_argument(
        "-o", "--output", help="a folder, or for one image a .npz, .csv or .txt file, or a picture"
    )
    parser.add_argument(
        "--format", action="append", choices=SUFFIXES, help="may be repeated (default: npz)"
    )
    parser.add_argument(
        "--overlay", action="store_true", help="also save pictures of the keypoints"
    )
    parser.add_argument("--mask", help="image that is black where there must be no keypoints")
    parser.add_argument("--topic", default="", help="the image topic of a bag with several")
    add_flags(parser, "detector", DetectorSettings())
    add_flags(parser, "descriptors", DescriptorSettings())


def run(arguments: argparse.Namespace) -> int:
    """Work through every source. What fails is reported, and the rest goes on."""
    destination = Destination(
        arguments.output, arguments.format or [], arguments.overlay, arguments.sources
    )
    job, problems, done = _FrameJob(arguments), Problems(), 0
    _warn_of_lost_descriptors(destination.formats, arguments.descriptor)
    # Sources are opened one at a time, but a later one's images must not be replaced either.
    inside = [file for name in arguments.sources for file in glob(f"{escape(name)}/*")]
    named = Inputs([arguments.mask, *arguments.sources, *inside])
    for folder, source in _open(arguments, problems):
        own = Inputs(source.files)
        for frame in frames_with_progress(source, problems):
            name = folder / frame.name
            try:
                paths = destination.paths(name)
                for path in paths.values():
                    named.protect(path)
                    own.protect(path)
                count = job.process(frame, paths)
            except FAILURES as error:
                problems(f"{name}: {cause(error)}")
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                    return 1 if done else 2
                continue
            say(f"{name}: {count} keypoints", sys.stdout)
            done += 1
    return (1 if done else 2) if problems.count else 0


def _warn_of_lost_descriptors(formats: list[str], descriptor: str) -> None:
    """Two of the formats cannot hold every descriptor that may be asked for."""
    held = {"colmap": "RootSIFT descriptors", "authors": "no descriptors"}
    for kind in formats:
        if kind in held and descriptor != "none" and (kind, descriptor) != ("colmap", "rootsift"):
            say(
                f"ffd: warning: the {kind} format holds {held[kind]}, whatever --descriptor says; "
                f"for {descriptor} descriptors, use --format npz or csv",
                sys.stderr,
            )


def _open(arguments: argparse.Namespace, problems: Problems) -> Iterator[tuple[Path, Source]]:
    """The sources that can be opened, each with the folder for its files under the output."""
    for name, folder in zip(arguments.sources, _subfolders(arguments.sources), strict=True):
        try:
            source = open_source(
                name, arguments.topic, stereo=False, need_calibration=False, need_times=False
            )
        except FAILURES as error:
            problems(cause(error))
            continue
        for warning in source.warnings:
            say(f"ffd: warning: {warning}", sys.stderr)
        yield folder, source


def _subfolders(sources: list[str]) -> list[Path]:
    """The inputs' own tree, so that no two frames' files collide."""
    homes = [os.path.abspath(Path(name).parent if is_image(name) else name) for name in sources]
    root = os.path.commonpath(homes)
    return [Path(home).relative_to(root) for home in homes]


class _FrameJob:
    """What is done with each frame."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._extras = DescriptorSettings(**read_flags(arguments, DescriptorSettings))
        self._mask = MaskFile(arguments.mask) if arguments.mask else None
        self._detector = Detector(**read_flags(arguments, DetectorSettings))

    def process(self, frame: Frame, paths: dict[str, Path]) -> int:
        """Detect and save; returns the number of keypoints."""
        image, size = frame.main.pixels, frame.main.size
        mask = self._mask.fit(*size) if self._mask else None
        value_range, began = measure_range(image, mask), time.perf_counter()
        keypoints = self._detector.detect(image, mask, value_range)
        milliseconds = 1000 * (time.perf_counter() - began)
        keypoints = describe_as_set(image, keypoints, self._extras, value_range)
        for kind, path in paths.items():
            if kind == OVERLAY:
                canvas = to_bgr(image, value_range)
                draw_keypoints(canvas, keypoints, milliseconds)
                write_image(path, canvas)
            elif kind == "colmap" and self._extras.descriptor != "rootsift":
                described = describe(
                    image, keypoints, "rootsift", value_range, upright=self._extras.upright
                )
                write_keypoints(path, kind, described, size, frame.stamp)
            else:
                write_keypoints(path, kind, keypoints, size, frame.stamp)
        return len(keypoints)
