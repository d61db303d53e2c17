"""Progress and problems, on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import TextIO

from tqdm import tqdm

from ffd_ros.cameras.frames import Frame
from ffd_ros.recordings import Source


def say(line: str, stream: TextIO) -> None:
    """Print a line; on a terminal, above the progress bar."""
    (tqdm.write if stream.isatty() else print)(line, file=stream)


class Problems:
    """Prints what went wrong, and counts it."""

    def __init__(self) -> None:
        self.count = 0

    def __call__(self, message: str) -> None:
        """Report one problem."""
        self.count += 1
        say(f"ffd: {message}", sys.stderr)


def frames_with_progress(source: Source, problems: Problems) -> Iterator[Frame]:
    """A source's frames under a progress bar, which in a log moves only now and then."""
    interval = 0.1 if sys.stderr.isatty() else 5
    frames = source.frames(problems)
    with tqdm(
        frames, total=source.count, unit="frame", mininterval=interval, disable=source.count == 1
    ) as bar:
        yield from bar
