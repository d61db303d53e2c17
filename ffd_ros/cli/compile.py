"""ffd compile: fill the cache of kernels, so that no later start has to wait for them."""

from __future__ import annotations

import argparse
import importlib
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path

from ffd_ros.cli.progress import say
from ffd_ros.kernels.aside import compiling_aside
from ffd_ros.kernels.jit import Kernel, declared_kernels

_PACKAGE = Path(__file__).absolute().parents[1]
_DECLARATION = re.compile(rb"\bkernel\(")  # as a decorator or not


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has no flags: Numba's variables choose the cache's place and the processor."""


def run(arguments: argparse.Namespace) -> int:
    """Compile every kernel that the cache lacks. A second process works from the list's end."""
    began, kernels = time.monotonic(), find_kernels(_tell)
    with compiling_aside(__name__, waits=False):
        for number, each in enumerate(kernels, 1):
            if not each.prepare():
                _tell(f"compiled {number} of {len(kernels)}: {each.name}")
            if not each.file:
                raise ValueError(
                    f"{each.name} could not be stored: set NUMBA_CACHE_DIR to a folder that can be "
                    "written, on a disk with room"
                )
    folders = {each.file.parent for each in kernels if each.file}
    places = sorted({str(_PACKAGE if _PACKAGE in each.parents else each) for each in folders})
    seconds = time.monotonic() - began
    say(
        f"{len(kernels)} kernels are ready after {seconds:.0f} s, in {', '.join(places)}",
        sys.stdout,
    )
    return 0


def find_kernels(note: Callable[[str], None]) -> list[Kernel]:
    """Import each module that declares a kernel. One that lacks a library is left out."""
    modules = []
    for path in sorted(_PACKAGE.rglob("[!.]*.py")):
        if not _DECLARATION.search(path.read_bytes()):
            continue
        name = ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
        try:
            modules.append(importlib.import_module(name.removesuffix(".__init__")).__name__)
        except ModuleNotFoundError as error:
            if str(error.name).partition(".")[0] == "ffd_ros":
                raise
            note(f"{name} is left out, since {error.name} is not installed")
    return sorted(declared_kernels(*modules), key=lambda each: each.module)


def _tell(line: str) -> None:
    say(f"ffd: {line}", sys.stderr)


if __name__ == "__main__":
    for kernel in reversed(find_kernels(lambda _: None)):
        kernel.prepare()
