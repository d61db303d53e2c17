"""ffd map: make a map of a recording, or extend one."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from ffd_ros.cli import sequence
from ffd_ros.cli.playing import Playing
from ffd_ros.cli.progress import Problems, say
from ffd_ros.files import replacing
from ffd_ros.mapping import needs_scipy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="PLACE.ffdmap",
        help="the map; one that exists grows",
    )
    parser.add_argument(
        "--trajectory", metavar="FILE", help="write every frame's pose, after the loops"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the map, seen from above")
    parser.add_argument("--ply", metavar="FILE", help="write the landmarks")
    parser.add_argument("--colmap", metavar="FOLDER", help="write a COLMAP model with its images")
    sequence.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """The map is written as it grows, and all else at the end."""
    with needs_scipy():
        from ffd_ros.mapping.drawing import plot_map
        from ffd_ros.mapping.export import check_colmap_folder
        from ffd_ros.mapping.mapper import Mapper

    source, problems = sequence.open_for_odometry(arguments), Problems()
    outputs = ("output", "trajectory", "plot", "ply", "colmap")
    sequence.check_outputs(source, arguments, *outputs)
    if arguments.colmap:
        check_colmap_folder(arguments.colmap)
    with Mapper(arguments.output) as mapper:
        known = len(mapper)
        front_end = sequence.prepare_front_end(source, arguments)
        # A loss is no fault here: the map may join what comes after it.
        played = Playing(source, arguments, front_end, problems, bears_gaps=True)
        for frame, result in played:
            if result.landmarks is None:
                problems(f"frame {frame.name} skipped: {result.summary}")
            mapper.follow(front_end.snapshot(), frame.stamp)
        if not len(mapper):
            raise ValueError(f"no map could be made: {played.cause}")
        if not known:
            mapper.prefer_largest_part()
        poses, count = mapper.trajectory(), played.count
        loops = f"{mapper.loops} loop{'s' * (mapper.loops != 1)}"
        sizes = f"{len(mapper)} keyframes ({len(mapper) - known} new) and {loops}"
        say(f"{sizes} in {arguments.output}", sys.stdout)
        print(f"{len(poses)} of {count} frames have a pose in the map")
        if apart := len(mapper) - len(mapper.main):
            problems(
                f"{apart} keyframes are not joined to the map's main part, and give no poses until "
                "a recording sees both"
            )
        if arguments.trajectory:
            text = sequence.trajectory_text(arguments, poses, played.indices, count)
            with replacing(arguments.trajectory) as temporary:
                temporary.write_text(text)
        if len(poses) > 1:
            sequence.compare(poses, source, arguments, played.stamps, problems)
        if arguments.plot:
            plot_map(mapper, arguments.plot, np.array(list(poses.values())))
        if arguments.ply:
            mapper.export_ply(arguments.ply)
        if arguments.colmap:
            mapper.export_colmap(arguments.colmap)
    return 1 if problems.count else 0
