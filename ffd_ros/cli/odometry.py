"""ffd odometry: run stereo odometry on a sequence or a bag, and write a TUM trajectory."""

from __future__ import annotations

import argparse
from pathlib import Path

from ffd_ros.cameras.calibration import Calibration, load_calibration
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Picture
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.progress import Problems, frames_with_progress
from ffd_ros.files import replacing
from ffd_ros.images.masks import MaskFile
from ffd_ros.odometry.stereo_odometry import StereoOdometry
from ffd_ros.recordings import Source, open_source
from ffd_ros.recordings.drift import Poses, describe_drift, plot_trajectory
from ffd_ros.recordings.trajectory_files import format_trajectory, read_trajectory
from ffd_ros.tracking.settings import TrackerSettings
from ffd_ros.tracking.tracker import Tracker

_PLOT_SUFFIXES = (".png", ".jpg", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("sequence", help="a rectified stereo folder or bag, or scene")
    parser.add_argument("-o", "--output", default="trajectory.txt", help="(default: %(default)s)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the path, seen from above")
    parser.add_argument("--ground-truth", metavar="FILE", help="TUM file (default: poses.txt)")
    parser.add_argument("--topic", default="", help="a bag's left image topic")
    parser.add_argument("--right-topic", default="", help="a bag's right image topic")
    for flag in ("--calibration", "--right-calibration"):
        parser.add_argument(flag, metavar="FILE", help="YAML file, in place of the sequence's own")
    parser.add_argument("--mask", help="image that is black where there must be no tracks")
    add_flags(parser, "tracker", TrackerSettings())


def run(arguments: argparse.Namespace) -> int:
    """Frames on which tracking is lost are reported, and get no pose."""
    source = open_source(arguments.sequence, arguments.topic, arguments.right_topic)
    if not source.partner_kind:
        raise ValueError(
            f"{arguments.sequence} has no right camera: a folder needs images_right/, "
            "and a bag --right-topic"
        )
    if arguments.plot and arguments.plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise ValueError(f"--plot must end in one of {' '.join(_PLOT_SUFFIXES)}")
    problems = Problems()
    truth = _ground_truth(source, arguments.ground_truth, problems)
    # Opened first, so that a path that cannot be written fails before the work and not after.
    with replacing(arguments.output) as temporary:
        poses = _estimate(source, arguments, problems)
        if len(poses) < 2:
            raise ValueError("no motion could be estimated")
        temporary.write_text(format_trajectory(poses.items()))
    print(f"{len(poses)} poses for {source.count} frames in {arguments.output}")
    try:
        if truth is not None:
            print(describe_drift(poses, truth))
    except ValueError as error:
        problems(str(error))
        truth = None
    if arguments.plot:
        plot_trajectory(arguments.plot, poses, truth)
    return 1 if problems.count else 0


def _ground_truth(source: Source, file: str | None, problems: Problems) -> Poses | None:
    """A file that was asked for must be readable. The sequence's own is only a bonus."""
    if file:
        return read_trajectory(file)
    try:
        return source.ground_truth() if source.ground_truth else None
    except ValueError as error:
        problems(f"going on without ground truth: {error}")
        return None


def _estimate(source: Source, arguments: argparse.Namespace, problems: Problems) -> Poses:
    files = arguments.calibration, arguments.right_calibration
    given = [load_calibration(file) if file else None for file in files]
    mask = MaskFile(arguments.mask) if arguments.mask else None
    odometry = StereoOdometry(Tracker(**read_flags(arguments, TrackerSettings)))
    poses: Poses = {}
    rig, lost = None, False
    for frame in frames_with_progress(source, problems):
        left, right = frame.main, frame.partner
        try:
            if right:
                rig = StereoRig(_camera(left, given[0], "left"), _camera(right, given[1], "right"))
            if rig is None:
                problems(f"frame {frame.name} has no right image")
                continue
            fitted = mask.fit(rig.left.width, rig.left.height) if mask else None
            seconds, partner = frame.stamp / NANOSECONDS, right.pixels if right else None
            result = odometry.update(left.pixels, partner, seconds, rig, fitted)
        except ValueError as error:
            if rig is None:  # the calibration is wrong from the start, and so for every frame
                raise
            problems(f"frame {frame.name} skipped: {error}")
            continue
        if result.estimate:
            poses[frame.stamp] = result.estimate.pose
        elif not lost:
            problems(f"tracking lost at frame {frame.name}: {result.status}")
        lost = result.estimate is None
    return poses


def _camera(view: Picture, given: Calibration | None, side: str) -> Camera:
    calibration = given or view.calibration
    if calibration is None:
        flag = "--calibration" if side == "left" else "--right-calibration"
        raise ValueError(f"the {side} camera has no YAML file or CameraInfo: give {flag}")
    try:
        size = view.pixels.shape[1], view.pixels.shape[0]
        return Camera.from_calibration(calibration, size, rectified=True)
    except ValueError as error:
        raise ValueError(f"{side} camera: {error}") from None
