"""Progress and problems, on standard error."""

from __future__ import annotations

import contextlib
import logging
import sys
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import cv2
from tqdm import tqdm

from ffd_ros.cameras.frames import Frame
from ffd_ros.recordings import Source
from ffd_ros.recordings.prefetch import prefetched_frames

#: What bad or oversized input can raise. Anything else is a fault of ours, and keeps its traceback.
FAILURES = (ValueError, OSError, MemoryError, cv2.error)


def cause(error: Exception) -> str:
    """One of the FAILURES, in a line."""
    if isinstance(error, cv2.error):
        return f"OpenCV refuses it: {' '.join(str(error).rpartition('error: ')[2].split())}"
    return "there is not enough memory" if isinstance(error, MemoryError) else str(error)


def say(line: str, stream: TextIO) -> None:
    """Print a line, above the progress bar if that is in the same place."""
    encoding = stream.encoding or "utf-8"  # which a file's name need not be in
    line = line.encode(encoding, "backslashreplace").decode(encoding)
    (tqdm.write if stream.isatty() or stream is sys.stderr else print)(line, file=stream)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"ffd: {record.getMessage()}", sys.stderr)


@contextlib.contextmanager
def showing_notices() -> Iterator[None]:
    """Print what the package logs, such as that it is compiling, as the command's own lines."""
    logger, handler = logging.getLogger("ffd_ros"), _Notices()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class Problems:
    """Prints what went wrong, and counts it."""

    def __init__(self) -> None:
        self.count = 0

    def __call__(self, message: str) -> None:
        """Report one problem."""
        self.count += 1
        say(f"ffd: {message}", sys.stderr)


def progress_bar(items: Iterable[Any] | None = None, **options: Any) -> Any:
    """A bar of tqdm's, which in a log moves only now and then."""
    return tqdm(items, mininterval=0.1 if sys.stderr.isatty() else 5, **options)


def frames_with_progress(source: Source, problems: Problems) -> Iterator[Frame]:
    """A source's frames, decoded ahead, under a bar."""
    with (
        contextlib.closing(prefetched_frames(source, problems)) as frames,
        progress_bar(frames, total=source.count, unit="frame", disable=source.count == 1) as bar,
    ):
        yield from bar
