"""Telling whoever waits that kernels are being compiled, and that the work goes on."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator

#: The longest silence, in seconds. A single kernel may take several times as long.
SILENCE = 3.0

_said: float | None = None  # the time of the last line
_spent = 0.0  # on earlier work
_outlets: list[Callable[[str], object]] = [logging.getLogger("ffd_ros").warning]


@contextlib.contextmanager
def told_to(outlet: Callable[[str], object]) -> Iterator[None]:
    """Give the block's lines of progress to `outlet`, instead of the package's log."""
    _outlets.append(outlet)
    try:
        yield
    finally:
        _outlets.remove(outlet)


@contextlib.contextmanager
def meanwhile(tell: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `tell` on another thread. It must return once its event is set."""
    done = threading.Event()
    teller = threading.Thread(target=tell, args=[done], name="ffd_progress", daemon=True)
    teller.start()
    try:
        yield
    finally:
        done.set()
        teller.join()


@contextlib.contextmanager
def telling_of(work: str) -> Iterator[None]:
    """Give the reason for waiting once a process, and then name the work every few seconds."""
    global _spent
    if _said is None:
        _say("compiling kernels for this machine; later starts load them from a cache")
    origin = time.monotonic() - _spent

    def tell(done: threading.Event) -> None:
        while not done.wait((_said or 0) + SILENCE - time.monotonic()):
            _say(f"still compiling after {time.monotonic() - origin:.0f} s: {work}")

    try:
        with meanwhile(tell):
            yield
    finally:
        _spent = time.monotonic() - origin


def _say(line: str) -> None:
    global _said
    _said = time.monotonic()
    _outlets[-1](line)
