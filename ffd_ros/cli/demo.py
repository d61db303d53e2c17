"""ffd demo: run the player, detector and tracker as ROS nodes, and record what they draw."""

from __future__ import annotations

import argparse
import os
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "source", nargs="?", default="scene", help="folder, video, bag or webcam (default: scene)"
    )
    parser.add_argument("--topic", default="", help="the image topic of a bag with several")
    parser.add_argument("-o", "--output", default="output/demo", help="(default: %(default)s)")


def run(arguments: argparse.Namespace) -> int:
    """Become the demo's process. It is a ROS program, and this package imports no ROS."""
    print("ffd: loading ROS", file=sys.stderr, flush=True)
    values = arguments.source, arguments.topic, arguments.output
    os.execv(sys.executable, [sys.executable, "-m", "ffd_ros.ros.demo", *values])
