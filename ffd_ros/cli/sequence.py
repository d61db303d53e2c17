"""What the commands that run odometry share: their flags, the recording, and the poses' file."""

from __future__ import annotations

import argparse
import dataclasses
import sys
from collections.abc import Iterable, Sequence

import numpy as np

from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.poses import inverted, on_the_floor
from ffd_ros.cli import outputs
from ffd_ros.cli.depth_unit import add_depth_unit, describe_depth_unit
from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.progress import Problems, say
from ffd_ros.files import Inputs
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.preparation import sensors_of
from ffd_ros.recordings import Source, open_source
from ffd_ros.recordings.drift import Poses, aligned_error, describe_drift
from ffd_ros.recordings.trajectory_files import format_kitti_trajectory, format_trajectory
from ffd_ros.tracking.settings import TrackerSettings

_SEQUENCE = "a sequence, KITTI, EuRoC or TUM RGB-D folder, a bag, or scene"


def add_arguments(parser: argparse.ArgumentParser, sequence: str = _SEQUENCE) -> None:
    """Declare the recording, and how it is read and tracked."""
    parser.add_argument("sequence", help=sequence)
    parser.add_argument(
        "--format",
        choices=("tum", "kitti"),
        default="tum",
        help="a stamped line for each pose, or a 3x4 matrix for every frame (default: %(default)s)",
    )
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
    parser.add_argument("--no-wheels", action="store_true", help="leave the sequence's wheels out")
    parser.add_argument("--wheel-topic", default="", help="a bag's topic of wheel odometry")
    parser.add_argument(
        "--base-frame", default="", help="the robot's frame in a bag's TF, which levels a map"
    )
    parser.add_argument("--planar", action="store_true", help="keep the robot's base on the floor")
    parser.add_argument("--mask", help="image that is black where there must be no tracks")
    add_flags(parser, "tracker", TrackerSettings())


def prepare_front_end(source: Source, arguments: argparse.Namespace) -> FrontEnd:
    """With the tracker's flags, and the kernels of the source's sensors ready."""
    sensors = sensors_of(source.partner_kind, bool(source.imu_calibration), source.has_wheels)
    return FrontEnd.prepared(sensors, **read_flags(arguments, TrackerSettings))


def open_for_odometry(arguments: argparse.Namespace) -> Source:
    """`open_sequence` for one that has what odometry needs."""
    source = open_sequence(arguments)
    if not (source.partner_kind or source.has_wheels):
        _check_imu(source, arguments)
    return source


def open_sequence(arguments: argparse.Namespace) -> Source:
    """The recording. What is wrong with it but does not stop the work is printed."""
    read_flags(arguments, TrackerSettings)  # a bad one is refused, even if nothing is tracked
    if arguments.no_imu and (arguments.imu_topic or arguments.imu_calibration):
        raise ValueError("--no-imu leaves no use for --imu-topic or --imu-calibration")
    if arguments.no_wheels and arguments.wheel_topic:
        raise ValueError("--no-wheels leaves no use for --wheel-topic")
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
        base=True,
        base_frame=arguments.base_frame,
        wheels=not arguments.no_wheels,
        wheel_topic=arguments.wheel_topic,
    )
    for warning in source.warnings:
        say(f"ffd: warning: {warning}", sys.stderr)
    if arguments.planar and source.mounting is None:
        raise ValueError(
            "--planar needs the camera's mounting on the robot: base.yaml in a folder, or "
            "--base-frame for a bag"
        )
    if source.partner_kind is Partner.DEPTH:
        say(f"ffd: {describe_depth_unit(source, arguments.depth_unit)}", sys.stderr)
    return source


def _check_imu(source: Source, arguments: argparse.Namespace) -> None:
    """One camera without wheels cannot do without."""
    alone = f"{arguments.sequence} has no right camera and no depth"
    if source.imu_problem:
        raise ValueError(f"{alone}, so it needs its IMU, but {source.imu_problem}")
    if source.wheel_problem:
        raise ValueError(f"{alone}, so it needs its wheels, but {source.wheel_problem}")
    if not source.has_imu:
        lack = "--no-imu leaves any IMU out" if arguments.no_imu else "no IMU"
        raise ValueError(
            f"{alone}, and {lack}: a folder needs images_right/, imu.csv, wheels.txt or a data "
            "set's layout, and a bag --right-topic, --depth-topic, or an IMU's or wheels' topic"
        )


def check_outputs(
    source: Source, arguments: argparse.Namespace, *flags: str, inputs: Iterable[str] = ()
) -> None:
    """ValueError, before the work, if these flags' files cannot be written or the truth be read."""
    protected = Inputs([*source.files, arguments.ground_truth, arguments.mask, *inputs])
    outputs.check(arguments, flags, protected)
    if arguments.ground_truth:
        _given_truth(source, arguments.ground_truth, range(source.count or 0))


def planar_if_asked(
    poses: Poses, source: Source, arguments: argparse.Namespace, level: np.ndarray | None = None
) -> Poses:
    """With `--planar`, put the base of each pose on the floor.

    `level` takes the poses' world to one whose floor is z = 0. By default that is the first base's.
    """
    mounting = source.mounting
    if not arguments.planar or mounting is None:
        return poses
    level = mounting if level is None else level
    back, to_base = inverted(level), inverted(mounting)
    return {
        stamp: back @ on_the_floor(level @ pose @ to_base) @ mounting
        for stamp, pose in poses.items()
    }


def trajectory_text(
    arguments: argparse.Namespace, poses: Poses, indices: dict[int, int], count: int
) -> str:
    """In the format that was asked for. `indices` are those of the frames, by their stamps."""
    if arguments.format == "tum":
        return format_trajectory(poses.items())
    if missing := count - len(poses):
        print(f"frames without a pose: {missing}; their lines repeat the last pose or the identity")
    return format_kitti_trajectory({indices[stamp]: pose for stamp, pose in poses.items()}, count)


def _given_truth(source: Source, file: str, stamps: Sequence[int]) -> Poses:
    """Only a folder knows its frames' times beforehand; `stamps` stand in for others'."""
    reader = source.truth_reader
    if not reader.stamps:
        reader = dataclasses.replace(reader, stamps=stamps, names=[""] * len(stamps))
    return reader.read(file)


def compare(
    poses: Poses,
    source: Source,
    arguments: argparse.Namespace,
    stamps: list[int],
    problems: Problems,
) -> Poses | None:
    """Print the errors, and return the ground truth, if there is any that can be used."""
    try:
        if arguments.ground_truth:
            truth = _given_truth(source, arguments.ground_truth, stamps)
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
