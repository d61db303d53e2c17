"""Checking a command's output files before the work."""

from __future__ import annotations

import argparse
import itertools
import os
from collections.abc import Iterable
from pathlib import Path

from ffd_ros.files import Inputs, check_writable, user_path
from ffd_ros.mapping.occupancy.grid import grid_files

_PLOT_SUFFIXES = (".png", ".jpg", ".svg", ".pdf")


def check(arguments: argparse.Namespace, flags: Iterable[str], protected: Inputs) -> None:
    """ValueError if the files of these flags cannot be written."""
    paths = {flag: path for flag in flags if (path := getattr(arguments, flag))}
    if "grid" in paths:
        paths["grid's picture"] = grid_files(paths["grid"])[1]
    _check_apart(paths)
    for flag, path in paths.items():
        protected.protect(path)
        if flag == "plot" and path.suffix.lower() not in _PLOT_SUFFIXES:
            raise ValueError(f"--plot must end in one of {' '.join(_PLOT_SUFFIXES)}")
        if flag == "colmap":
            from ffd_ros.mapping.export import check_colmap_folder  # late, as it needs SciPy

            check_colmap_folder(path)
        else:
            check_writable(path)


def _check_apart(outputs: dict[str, str | Path]) -> None:
    """No output is another, or lies in one: a file holds none, and a COLMAP model only itself."""
    real = {flag: Path(os.path.realpath(user_path(p))) for flag, p in outputs.items()}
    for other, flag in itertools.permutations(outputs, 2):
        if real[flag] == real[other]:
            raise ValueError(f"--{flag} and --{other} are both {outputs[flag]}")
        if real[other] in real[flag].parents:
            raise ValueError(
                f"--{flag} {outputs[flag]} is inside --{other} {outputs[other]}: put it elsewhere"
            )
