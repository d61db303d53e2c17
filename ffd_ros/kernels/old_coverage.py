"""Lets Numba be imported beside a version of `coverage` that it does not support.

From 0.62 on, Numba imports `coverage` if that is installed, and fails on any version before 7.6.1.
Ubuntu's colcon brings such a version. Numba needs it only to measure the coverage of compiled code.
This module imports neither library, so it costs nothing where no kernel is used.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

_NUMBAS_MODULE = "numba.misc.coverage_support"


def tolerate_old_coverage() -> None:
    """Make any later import of Numba in this process survive an old `coverage`."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    """Gives the one module of Numba that uses `coverage` to our loader."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != _NUMBAS_MODULE:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    """Runs the module as usual, and if that fails, again as if `coverage` were not installed."""

    def exec_module(self, module: ModuleType) -> None:
        try:
            super().exec_module(module)
        except AttributeError:
            coverage = sys.modules.get("coverage")
            if coverage is None:
                raise
            # Python raises ImportError for a name that is None here.
            sys.modules["coverage"] = None  # type: ignore[assignment]
            try:
                super().exec_module(module)
            finally:
                sys.modules["coverage"] = coverage
