"""ffd map: make a map of a recording, or extend one."""

from __future__ import annotations

import argparse
import sys

import numpy as np

from ffd_ros.cameras.poses import inverted
from ffd_ros.cli import export, sequence
from ffd_ros.cli.flags import read_flags
from ffd_ros.cli.playing import Playing
from ffd_ros.cli.progress import Problems, say
from ffd_ros.files import replacing
from ffd_ros.mapping import needs_scipy
from ffd_ros.mapping.occupancy.settings import GridSettings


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
    export.add_exports(parser)
    sequence.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """The map is written as it grows, and all else at the end."""
    with needs_scipy():
        from ffd_ros.mapping.mapper import Mapper

    source, problems = sequence.open_for_odometry(arguments), Problems()
    sequence.check_outputs(source, arguments, "output", "trajectory", *export.EXPORTS)
    read_flags(arguments, GridSettings)
    if arguments.grid and not source.partner_kind:
        raise ValueError("--grid needs a depth camera or a pair, and this is one camera")
    with Mapper(arguments.output, mounting=source.mounting) as mapper:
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
        level, count = inverted(mapper.world), played.count
        poses = sequence.planar_if_asked(mapper.trajectory(), source, arguments, level)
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
        export.write_exports(mapper, arguments, problems, np.array(list(poses.values())))
    return 1 if problems.count else 0
