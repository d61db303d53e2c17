"""Compiling on a second core. Numba compiles in Python, so that takes a second process."""

from __future__ import annotations

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

from ffd_ros.kernels.threads import usable_cores
from ffd_ros.kernels.waiting import telling_of

# With this process's path, so that it finds the very same package.
_PROGRAM = """
import sys
cut = sys.argv.index("--")
sys.path[:], sys.argv[:] = sys.argv[cut + 1 :], sys.argv[1:cut]
import runpy
runpy.run_module(sys.argv[0], run_name="__main__")
"""


class _Starter(event.Listener):
    """Starts a module's process at the first compilation; with a warm cache there is none."""

    def __init__(self, *arguments: str) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self._arguments, self._wanted = arguments, usable_cores() > 1

    def on_start(self, _: Any) -> None:
        if self._wanted:
            self._wanted, quiet = False, subprocess.DEVNULL
            with contextlib.suppress(OSError):  # then this process does the work itself
                command = [sys.executable, "-c", _PROGRAM, *self._arguments, "--", *sys.path]
                self.process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)

    def on_end(self, _: Any) -> None:
        """Numba's interface asks for this too."""


@contextlib.contextmanager
def compiling_aside(module: str, *arguments: str, waits: bool = True) -> Iterator[None]:
    """If the block has to compile, run a module meanwhile, which puts more into the cache.

    Unless it `waits`, the end of the block also ends that module's process.
    """
    starter = _Starter(module, *arguments)
    try:
        with event.install_listener("numba:compile", starter):
            yield
        if starter.process and waits:
            with telling_of("the second process's kernels"):
                starter.process.wait()
    finally:
        if starter.process:
            starter.process.kill()
            starter.process.wait()
