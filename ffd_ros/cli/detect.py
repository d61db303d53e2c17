"""ffd detect: find keypoints in images, folders, videos and bags, and save them."""

from __future__ import annotations

import argparse
import os
import sys
import time
from pathlib import Path

from ffd_ros.cameras.frames import Frame
from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.progress import Problems, frames_with_progress, say
from ffd_ros.detection.detector import Detector
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.descriptors import DescriptorSettings, describe
from ffd_ros.features.drawing import draw_keypoints
from ffd_ros.images.files import write_image
from ffd_ros.images.intensity import measure_range, to_bgr
from ffd_ros.images.masks import MaskFile
from ffd_ros.recordings import open_source
from ffd_ros.recordings.folder import IMAGE_SUFFIXES
from ffd_ros.recordings.keypoint_files import SUFFIXES, write_keypoints

_FORMAT_OF_FILE = {".npz": "npz", ".csv": "csv", ".txt": "authors"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help="image, folder, video or bag")
    parser.add_argument(
        "-o", "--output", type=Path, help="a folder, or for one image a .npz, .csv or .txt file"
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
    """Work through every source. What cannot be read is reported, and the rest goes on."""
    job, problems, done = _Job(arguments), Problems(), 0
    for name, folder in zip(arguments.sources, _subfolders(arguments.sources), strict=True):
        try:
            source = open_source(name, arguments.topic, stereo=False)
        except (ValueError, OSError) as error:
            problems(str(error))
            continue
        for frame in frames_with_progress(source, problems):
            say(f"{folder / frame.name}: {job.process(frame, folder)}", sys.stdout)
            done += 1
    return (1 if done else 2) if problems.count else 0


def _is_image(name: str) -> bool:
    return Path(name).suffix.lower() in IMAGE_SUFFIXES and not Path(name).is_dir()


def _subfolders(sources: list[str]) -> list[Path]:
    """Where under the output each source's files go: the inputs' own tree, so that none collide."""
    homes = [os.path.abspath(Path(name).parent if _is_image(name) else name) for name in sources]
    root = os.path.commonpath(homes)
    return [Path(home).relative_to(root) for home in homes]


class _Job:
    """What is done with each frame."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._output, self._overlay = arguments.output, arguments.overlay
        if not self._output and (arguments.format or self._overlay):
            raise ValueError("--format and --overlay need --output")
        suffix = self._output.suffix.lower() if self._output and not self._output.is_dir() else ""
        self._one_file = suffix in _FORMAT_OF_FILE
        self._formats = arguments.format or [_FORMAT_OF_FILE.get(suffix, "npz")]
        several = len(arguments.sources) > 1 or len(self._formats) > 1
        if self._one_file and (several or not _is_image(arguments.sources[0])):
            raise ValueError(f"{self._output} can hold one image in one format: name a folder")
        self._extras = DescriptorSettings(**read_flags(arguments, DescriptorSettings))
        self._mask = MaskFile(arguments.mask) if arguments.mask else None
        self._detector = Detector(**read_flags(arguments, DetectorSettings))

    def process(self, frame: Frame, folder: Path) -> str:
        """Detect and save; returns a summary."""
        image = frame.main.pixels
        size = image.shape[1], image.shape[0]
        mask = self._mask.fit(*size) if self._mask else None
        value_range, began = measure_range(image), time.perf_counter()
        keypoints = self._detector.detect(image, mask, value_range)
        milliseconds = 1000 * (time.perf_counter() - began)
        keypoints = self._extras.apply(image, keypoints, value_range)
        if self._output:
            base = (
                self._output.with_suffix("")
                if self._one_file
                else self._output / folder / frame.name
            )
            for kind in self._formats:
                saved = keypoints
                if kind == "colmap" and self._extras.descriptor != "rootsift":
                    saved = describe(image, keypoints, "rootsift", value_range)
                path = self._output if self._one_file else Path(f"{base}{SUFFIXES[kind]}")
                write_keypoints(path, kind, saved, size, frame.stamp)
            if self._overlay:
                canvas = to_bgr(image, value_range)
                draw_keypoints(canvas, keypoints, milliseconds)
                write_image(f"{base}.overlay.jpg", canvas)
        return f"{len(keypoints)} keypoints"
