"""ffd match: match two images and draw them, or a folder of images for COLMAP."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ffd_ros.cli import match_folder
from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.progress import FAILURES, cause, say
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.drawing import draw_matches
from ffd_ros.features.matching import fit_homography
from ffd_ros.files import Inputs, check_writable, user_path
from ffd_ros.images.files import check_picture_name, read_image, write_image
from ffd_ros.images.intensity import to_bgr
from ffd_ros.matching.matcher import Matcher, PreparedImage
from ffd_ros.matching.settings import FOR_MATCHING
from ffd_ros.recordings.keypoint_files import MATCH_SUFFIXES, write_matches

_PICTURE = "matches.jpg"
_MORE_KEYPOINTS = 10_000
_PLANAR_SHARE = 0.8  # of the matches, that a homography must fit to describe the scene


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("images", nargs="+", metavar="IMAGE", help="two images, or one folder")
    parser.add_argument(
        "-o",
        "--output",
        default=_PICTURE,
        help="the picture of a pair (default: %(default)s), or COLMAP's .db for a folder",
    )
    parser.add_argument("--matches", metavar="FILE", help="save a pair's matches, as .csv or .npz")
    parser.add_argument("--calibration", metavar="FILE", help="of the camera of a folder's images")
    parser.add_argument(
        "--descriptor", choices=("ffd", "rootsift", "orb"), default="ffd", help="(default: ffd)"
    )
    parser.add_argument("--upright", action="store_true", help="the cameras were level")
    add_flags(parser, "detector", FOR_MATCHING)


def run(arguments: argparse.Namespace) -> int:
    """For a pair, only the matrix goes to standard output, so that it can be redirected."""
    names, settings = arguments.images, read_flags(arguments, DetectorSettings)
    if len(names) == 1 and user_path(names[0]).is_dir():
        match_folder.check_arguments(arguments)
        return match_folder.run(arguments, _matcher(arguments, settings))
    _check_pair(arguments)
    images = [read_image(name) for name in names]
    found = _Pair.of(_matcher(arguments, settings), names, images)
    if found.homography is None and settings["max_keypoints"] == FOR_MATCHING.max_keypoints:
        # A small part of a large image has too few of its keypoints.
        more = settings | {"max_keypoints": _MORE_KEYPOINTS}
        found = _Pair.of(_matcher(arguments, more), names, images)
    matches, homography = found.matches, found.homography
    if arguments.matches:
        sizes = [(image.shape[1], image.shape[0]) for image in images]
        write_matches(arguments.matches, matches, sizes)
    summary = f"{len(matches)} matches"
    if len(matches):
        canvases = to_bgr(images[0]), to_bgr(images[1])
        picture = draw_matches(canvases, matches["first"], matches["second"], summary)
        write_image(arguments.output, picture)
        summary += f", drawn in {arguments.output}"
    if homography is None:
        keypoints = " and ".join(map(str, found.keypoints))
        say(f"ffd: no homography found: {keypoints} keypoints, {summary}", sys.stderr)
        return 1
    for row in homography:
        print(" ".join(f"{value: .8e}" for value in row))
    say(f"{summary}; {_describe_fit(found.fits)}", sys.stderr)
    return 0


class _Pair(NamedTuple):
    keypoints: tuple[int, int]  # how many each image has
    matches: np.ndarray
    homography: np.ndarray | None
    fits: np.ndarray  # which matches fit that

    @classmethod
    def of(cls, matcher: Matcher, names: list[str], images: list[np.ndarray]) -> _Pair:
        first, second = (_extract(matcher, *each) for each in zip(names, images, strict=True))
        matches, pixel = matcher.match(first, second), second.image.stretch[0]
        keypoints = len(first.view.positions), len(second.view.positions)
        return cls(keypoints, matches, *fit_homography(matches["first"], matches["second"], pixel))


def _check_pair(arguments: argparse.Namespace) -> None:
    if len(arguments.images) == 1 and not user_path(arguments.images[0]).exists():
        raise ValueError(f"{arguments.images[0]} does not exist")
    if len(arguments.images) != 2:
        raise ValueError("give two images, or one folder of images")
    if arguments.calibration:
        raise ValueError("--calibration is for a folder: two images are matched without one")
    check_picture_name(arguments.output)
    inputs = Inputs(arguments.images)
    inputs.protect(arguments.output)
    if arguments.matches:
        if Path(arguments.matches).suffix.lower() not in MATCH_SUFFIXES:
            raise ValueError(f"cannot write {arguments.matches}: give it the suffix .csv or .npz")
        inputs.protect(arguments.matches)
        check_writable(arguments.matches)


def _matcher(arguments: argparse.Namespace, settings: dict[str, Any]) -> Matcher:
    return Matcher(descriptor=arguments.descriptor, upright=arguments.upright, **settings)


def _extract(matcher: Matcher, name: str, image: np.ndarray) -> PreparedImage:
    try:
        return matcher.extract(image)
    except FAILURES as error:
        raise ValueError(f"{name}: {cause(error)}") from error


def _describe_fit(fits: np.ndarray) -> str:
    if fits.mean() >= _PLANAR_SHARE:
        return f"{fits.sum()} fit the homography"
    return f"the scene is not planar, and only {fits.sum()} fit the homography"
