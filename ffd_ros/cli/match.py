"""ffd match: match two images, print their homography, and draw the verified matches."""

from __future__ import annotations

import argparse
import sys

import numpy as np

from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.progress import FAILURES, cause
from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.descriptors import describe
from ffd_ros.features.drawing import draw_matches
from ffd_ros.features.matching import match, verify_homography
from ffd_ros.files import Inputs
from ffd_ros.images.files import check_picture_name, read_image, write_image
from ffd_ros.images.intensity import measure_range, to_bgr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("images", nargs=2, metavar="IMAGE")
    parser.add_argument("-o", "--output", default="matches.jpg", help="(default: %(default)s)")
    parser.add_argument(
        "--descriptor", choices=("ffd", "rootsift", "orb"), default="ffd", help="(default: ffd)"
    )
    parser.add_argument("--upright", action="store_true", help="both cameras were level")
    add_flags(parser, "detector", DetectorSettings())


def run(arguments: argparse.Namespace) -> int:
    """Only the matrix goes to standard output, so that it can be redirected into a file."""
    check_picture_name(arguments.output)
    Inputs(arguments.images).protect(arguments.output)
    images = [read_image(path) for path in arguments.images]
    detector = Detector(**read_flags(arguments, DetectorSettings))
    first, second = (
        _features(path, image, detector, arguments)
        for path, image in zip(arguments.images, images, strict=True)
    )
    tentative = match(first, second)
    homography, pairs = verify_homography(first, second, tentative)
    summary = (
        f"{len(first)} and {len(second)} keypoints, {len(tentative)} matches, {len(pairs)} verified"
    )
    if homography is None:
        print(f"ffd: no homography found: {summary}", file=sys.stderr)
        return 1
    ends = positions(first)[pairs[:, 0]], positions(second)[pairs[:, 1]]
    write_image(
        arguments.output, draw_matches((to_bgr(images[0]), to_bgr(images[1])), *ends, summary)
    )
    for row in homography:
        print(" ".join(f"{value: .8e}" for value in row))
    print(f"{summary}; drawn in {arguments.output}", file=sys.stderr)
    return 0


def _features(
    path: str, image: np.ndarray, detector: Detector, arguments: argparse.Namespace
) -> np.ndarray:
    try:
        keypoints = detector.detect(image, None, measure_range(image))
        return describe(image, keypoints, arguments.descriptor, upright=arguments.upright)
    except FAILURES as error:
        raise ValueError(f"{path}: {cause(error)}") from error
