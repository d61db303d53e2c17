"""ffd odometry: write the trajectory of a recording with depths, an IMU or wheels."""

from __future__ import annotations

import argparse
from pathlib import Path

from ffd_ros.cli import sequence
from ffd_ros.cli.playing import Playing
from ffd_ros.cli.progress import Problems
from ffd_ros.files import replacing
from ffd_ros.recordings.drift import plot_trajectory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("-o", "--output", default="trajectory.txt", help="(default: %(default)s)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the path, seen from above")
    sequence.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Frames on which tracking is lost are reported, and get no pose."""
    source, problems = sequence.open_for_odometry(arguments), Problems()
    sequence.check_outputs(source, arguments, "output", "plot")
    front_end = sequence.prepare_front_end(source, arguments)
    played, poses = Playing(source, arguments, front_end, problems), {}
    for frame, result in played:
        if result.estimate:
            poses[frame.stamp] = result.estimate.pose
    if len(poses) < 2:
        raise ValueError(f"no motion could be estimated: {played.cause}")
    poses = sequence.planar_if_asked(poses, source, arguments)
    with replacing(arguments.output) as temporary:
        temporary.write_text(
            sequence.trajectory_text(arguments, poses, played.indices, played.count)
        )
    print(f"{len(poses)} poses for {played.count} frames in {arguments.output}")
    truth = sequence.compare(poses, source, arguments, played.stamps, problems)
    if arguments.plot:
        plot_trajectory(arguments.plot, poses, truth)
    return 1 if problems.count else 0
