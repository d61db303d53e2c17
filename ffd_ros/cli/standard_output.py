"""Standard output, which a shell may have led into a file on a full disk."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO, cast

from ffd_ros.files import WriteError


class _NamedOutput:
    """A stream whose failures say that it is the standard output."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._naming_failures():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._naming_failures():
            self._stream.flush()

    @contextlib.contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            # Python would try again as it exits, and fail with a message of its own.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            raise WriteError(error.errno, error.strerror, "the standard output") from None


@contextlib.contextmanager
def naming_standard_output() -> Iterator[None]:
    """Raise `WriteError` if what the block prints cannot be written, at its end at the latest."""
    if sys.stdout is None:  # it was closed before the start
        yield
        return
    with contextlib.redirect_stdout(cast(TextIO, _NamedOutput(sys.stdout))):
        yield
        sys.stdout.flush()
