"""ffd odometry: write the trajectory of a stereo, RGB-D or visual-inertial recording."""

from __future__ import annotations

import argparse
import dataclasses
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from ffd_ros.cameras.frames import Frame, Partner
from ffd_ros.cli.depth_unit import add_depth_unit, describe_depth_unit
from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.intervals import interval_faults
from ffd_ros.cli.progress import FAILURES, Problems, cause, frames_with_progress, say
from ffd_ros.files import Inputs, replacing
from ffd_ros.images.masks import MaskFile
from ffd_ros.odometry.front_end import FrontEnd, Outcome
from ffd_ros.recordings import Source, open_source
from ffd_ros.recordings.drift import Poses, aligned_error, describe_drift, plot_trajectory
from ffd_ros.recordings.trajectory_files import format_kitti_trajectory, format_trajectory
from ffd_ros.tracking.settings import TrackerSettings

_PLOT_SUFFIXES = (".png", ".jpg", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "sequence", help="a sequence, KITTI, EuRoC or TUM RGB-D folder, a bag, or scene"
    )
    parser.add_argument("-o", "--output", default="trajectory.txt", help="(default: %(default)s)")
    parser.add_argument(
        "--format",
        choices=("tum", "kitti"),
        default="tum",
        help="a stamped line for each pose, or a 3x4 matrix for every frame (default: %(default)s)",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the path, seen from above")
    parser.add_argument(
        "--ground-truth", metavar="FILE", help="TUM, KITTI or EuRoC file, in place of the folder's"
    )
    for flag, which in (("", "(left)"), ("right-", "right"), ("depth-", "depth")):
        parser.add_argument(f"--{flag}topic", default="", help=f"a bag's {which} image topic")
    for flag, which in (("", "the (left) camera, or both"), ("right-", "the right camera")):
        explanation = f"of {which}, in place of the sequence's own"
        parser.add_argument(f"--{flag}calibration", metavar="FILE", help=explanation)
    parser.add_argument(
        "--rectification",
        choices=("auto", "raw", "rectified"),
        default="auto",
        help="whether the images are raw or rectified (default: %(default)s)",
    )
    add_depth_unit(parser)
    parser.add_argument("--no-imu", action="store_true", help="leave the sequence's IMU out")
    parser.add_argument("--imu-topic", default="", help="a bag's IMU topic")
    parser.add_argument(
        "--imu-calibration",
        metavar="FILE",
        help="the IMU's mounting, noise or both, in place of the sequence's own",
    )
    parser.add_argument("--mask", help="image that is black where there must be no tracks")
    add_flags(parser, "tracker", TrackerSettings())


def run(arguments: argparse.Namespace) -> int:
    """Frames on which tracking is lost are reported, and get no pose."""
    source = _open(arguments)
    _check_outputs(source, arguments)
    problems = Problems()
    if arguments.ground_truth:  # a file that was asked for must be readable, before the work
        _given_truth(source, arguments.ground_truth, range(source.count or 0))
    # Opened first, so that a path that cannot be written fails before the work and not after.
    with replacing(arguments.output) as temporary:
        poses, by_index, stamps = _estimate(source, arguments, problems)
        count, kitti = (
            max(source.count or len(stamps), max(by_index) + 1),
            arguments.format == "kitti",
        )
        temporary.write_text(
            format_kitti_trajectory(by_index, count) if kitti else format_trajectory(poses.items())
        )
    print(f"{len(poses)} poses for {count} frames in {arguments.output}")
    if kitti and (missing := count - len(by_index)):
        print(f"frames without a pose: {missing}; their lines repeat the last pose or the identity")
    truth = _compare(poses, source, arguments.ground_truth, stamps, problems)
    if arguments.plot:
        plot_trajectory(arguments.plot, poses, truth)
    return 1 if problems.count else 0


def _open(arguments: argparse.Namespace) -> Source:
    if arguments.no_imu and (arguments.imu_topic or arguments.imu_calibration):
        raise ValueError("--no-imu leaves no use for --imu-topic or --imu-calibration")
    source = open_source(
        arguments.sequence,
        arguments.topic,
        arguments.right_topic,
        depth_topic=arguments.depth_topic,
        calibration=arguments.calibration or "",
        right_calibration=arguments.right_calibration or "",
        depth_unit=arguments.depth_unit,
        rectification=arguments.rectification,
        imu=not arguments.no_imu,
        imu_topic=arguments.imu_topic,
        imu_calibration=arguments.imu_calibration or "",
    )
    if not source.partner_kind:
        _check_imu(source, arguments)
    for warning in source.warnings:
        say(f"ffd: warning: {warning}", sys.stderr)
    if source.partner_kind is Partner.DEPTH:
        say(f"ffd: {describe_depth_unit(source, arguments.depth_unit)}", sys.stderr)
    return source


def _check_imu(source: Source, arguments: argparse.Namespace) -> None:
    """One camera cannot do without."""
    alone = f"{arguments.sequence} has no right camera and no depth"
    if source.imu_problem:
        raise ValueError(f"{alone}, so it needs its IMU, but {source.imu_problem}")
    if not source.has_imu:
        lack = "--no-imu leaves any IMU out" if arguments.no_imu else "no IMU"
        raise ValueError(
            f"{alone}, and {lack}: a folder needs images_right/, imu.csv or a data set's layout, "
            "and a bag --right-topic, --depth-topic or an IMU's topic"
        )


def _check_outputs(source: Source, arguments: argparse.Namespace) -> None:
    inputs = Inputs([*source.files, arguments.ground_truth, arguments.mask])
    inputs.protect(arguments.output)
    if plot := arguments.plot:
        inputs.protect(plot)
        if plot.suffix.lower() not in _PLOT_SUFFIXES:
            raise ValueError(f"--plot must end in one of {' '.join(_PLOT_SUFFIXES)}")
        if os.path.realpath(plot) == os.path.realpath(arguments.output):
            raise ValueError(f"--plot and --output are both {plot}")


def _given_truth(source: Source, file: str, stamps: Sequence[int]) -> Poses:
    """Only a folder knows its frames' times beforehand; `stamps` stand in for others'."""
    reader = source.truth_reader
    if not reader.stamps:
        reader = dataclasses.replace(reader, stamps=stamps, names=[""] * len(stamps))
    return reader.read(file)


def _compare(
    poses: Poses, source: Source, file: str | None, stamps: list[int], problems: Problems
) -> Poses | None:
    """Print the errors, and return the ground truth, if there is any that can be used."""
    try:
        if file:
            truth = _given_truth(source, file, stamps)
        elif source.ground_truth:
            truth = source.ground_truth()
        else:
            return None
        print(describe_drift(poses, truth))
        print(f"RMS error after a rigid alignment {aligned_error(poses, truth):.4f} m")
    except ValueError as error:
        problems(f"going on without ground truth: {error}")
        return None
    return truth


def _estimate(
    source: Source, arguments: argparse.Namespace, problems: Problems
) -> tuple[Poses, Poses, list[int]]:
    """The poses by stamp and by their frame's index, and the stamps of all frames."""
    mask = MaskFile(arguments.mask) if arguments.mask else None
    front_end = FrontEnd.prepared(**read_flags(arguments, TrackerSettings))
    log = _Log(problems)
    poses: Poses = {}
    by_index: Poses = {}
    stamps, tracked = [], []
    for frame in frames_with_progress(source, problems):
        stamps.append(frame.stamp)
        if not (log.started or _can_start(frame, arguments.rectification, problems)):
            continue
        tracked.append(frame.stamp)
        try:
            fitted = mask.fit(*frame.main.size) if mask else None
            outcome = front_end.process(frame, arguments.rectification, fitted)
        except FAILURES as error:
            problems(f"frame {frame.name} skipped: {cause(error)}")
            continue
        log.note(frame, outcome)
        if outcome.estimate:
            poses[frame.stamp] = by_index[frame.index] = outcome.estimate.pose
    for fault in interval_faults(tracked, arguments.max_gap):
        problems(fault)
    if len(poses) < 2:
        raise ValueError(f"no motion could be estimated: {log.cause}")
    return poses, by_index, stamps


def _can_start(frame: Frame, rectification: str, problems: Problems) -> bool:
    """Whether a frame has its partner or needs none; ValueError if a calibration is missing."""
    stereo = frame.partner_kind is Partner.RIGHT
    if frame.main.calibration is None:
        raise ValueError(
            f"the {'left ' * stereo}camera has no calibration: give --calibration FILE, "
            "or put the file in the folder as camera.yaml"
        )
    if frame.partner_kind is None:
        frame.main.camera(rectification)  # or it would seem to wait for motion to the end
        return True
    if stereo and frame.partner is None:  # whereas a depth camera often starts a little later
        problems(f"frame {frame.name} has no right image")
    elif stereo and frame.partner and frame.partner.calibration is None:
        raise ValueError(
            "the right camera has no calibration: give --right-calibration FILE, "
            "or a --calibration that holds both cameras"
        )
    return frame.partner is not None


class _Log:
    """Tells the user what changes from frame to frame."""

    def __init__(self, problems: Problems) -> None:
        self.started = False
        self.cause = "no image has a right or depth image of its time"
        self._problems = problems
        self._rig, self._lost = "", False
        self._posed = self._told_waiting = False
        self._told: set[str] = set()

    def note(self, frame: Frame, outcome: Outcome) -> None:
        """ValueError if the calibration allows no odometry from the start, and so never will."""
        self._posed = self._posed or outcome.estimate is not None
        waiting = frame.partner_kind is None and not self._posed  # one camera must first move
        if outcome.landmarks is None and not (self.started or waiting):
            raise ValueError(outcome.status)
        self.started = True
        if outcome.rig and outcome.rig != self._rig:
            self._rig = outcome.rig
            say(f"ffd: {outcome.rig}", sys.stderr)
        for fault in outcome.faults:
            kind = re.sub(r"[-+]?[0-9.]+", "", fault.partition(":")[0])  # its figures vary
            if kind not in self._told:
                self._told.add(kind)
                self._problems(f"at frame {frame.name}: {fault}")
        for warning in set(outcome.warnings) - self._told:
            self._told.add(warning)
            say(f"ffd: warning: at frame {frame.name}: {warning}", sys.stderr)
        if waiting and outcome.status and not self._told_waiting:
            self._told_waiting = True
            say(f"ffd: {outcome.status}", sys.stderr)
        if outcome.estimate is None and not (self._lost or waiting):
            self._problems(f"tracking lost at frame {frame.name}: {outcome.status}")
        self._lost = outcome.estimate is None
        self.cause = outcome.status if self._lost else "that takes two frames that can be followed"
