"""The `ffd` command: choose a subcommand, and turn errors into messages."""

from __future__ import annotations

import argparse
import os
import sys

from ffd_ros import __version__
from ffd_ros.kernels.interrupts import unwind_on_signals

_INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    """The parser of all subcommands. Each one's `run` ends up in the parsed arguments."""
    # Late, for a quiet early Ctrl-C.
    from ffd_ros.cli import compile, demo, detect, export, localize, map, match, odometry

    parser = argparse.ArgumentParser(prog="ffd", description="FFD keypoints from the command line.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (compile, demo, detect, match, odometry, map, localize, export):
        summary = str(module.__doc__).partition(": ")[2]
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main() -> int:
    """Exit 0 on success, 1 if part of the work failed, and 2 if none could be done."""
    unwind_on_signals()
    try:
        return _run(build_parser().parse_args())
    except KeyboardInterrupt:
        return _INTERRUPTED


def _run(arguments: argparse.Namespace) -> int:
    from ffd_ros.cli.progress import FAILURES, cause, say, showing_notices  # late, as above
    from ffd_ros.cli.standard_output import naming_standard_output

    try:
        with showing_notices(), naming_standard_output():
            return arguments.run(arguments)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except FAILURES as error:
        say(f"ffd: error: {cause(error)}", sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
