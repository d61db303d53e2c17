"""ffd export: write a map's grid, landmarks, COLMAP model or picture, or say what it holds."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ffd_ros.cli import outputs
from ffd_ros.cli.flags import add_flags, read_flags
from ffd_ros.cli.progress import Problems, say
from ffd_ros.files import Inputs
from ffd_ros.mapping import needs_scipy
from ffd_ros.mapping.occupancy.grid import FREE, OCCUPIED, Grid
from ffd_ros.mapping.occupancy.settings import GridSettings

if TYPE_CHECKING:
    from ffd_ros.mapping.map import Map

EXPORTS = "grid", "plot", "ply", "colmap"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("map", metavar="PLACE.ffdmap", help="it is only read")
    add_exports(parser)


def add_exports(parser: argparse.ArgumentParser) -> None:
    """Declare what can be made of a map."""
    parser.add_argument(
        "--grid", metavar="ROOM.yaml", help="write the occupancy grid for Nav2's map_server"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the map, seen from above")
    parser.add_argument("--ply", metavar="FILE", help="write the landmarks")
    parser.add_argument("--colmap", metavar="FOLDER", help="write a COLMAP model with its images")
    add_flags(parser, "grid", GridSettings())


def run(arguments: argparse.Namespace) -> int:
    """A grid that cannot be made does not keep the other files from being written."""
    with needs_scipy():
        from ffd_ros.mapping.map import Map

    read_flags(arguments, GridSettings)
    outputs.check(arguments, EXPORTS, Inputs([arguments.map]))
    wanted, problems = [flag for flag in EXPORTS if getattr(arguments, flag)], Problems()
    with Map(arguments.map) as place:
        if not wanted:
            _describe(place, arguments)
        elif not len(place):
            raise ValueError(f"the map {arguments.map} is empty")
        elif wanted == ["grid"]:
            _write_grid(place, arguments)
        else:
            write_exports(place, arguments, problems)
    return 1 if problems.count else 0


def write_exports(
    place: Map, arguments: argparse.Namespace, problems: Problems, poses: np.ndarray | None = None
) -> None:
    """Write what was asked for. The `poses` of frames are drawn too."""
    from ffd_ros.mapping.drawing import plot_map

    if arguments.grid:
        try:
            _write_grid(place, arguments)
        except ValueError as error:
            problems(str(error))
    if arguments.plot:
        plot_map(place, arguments.plot, poses)
    if arguments.ply:
        place.export_ply(arguments.ply)
    if arguments.colmap:
        place.export_colmap(arguments.colmap)


def _write_grid(place: Map, arguments: argparse.Namespace) -> None:
    grid = place.grid(**read_flags(arguments, GridSettings))
    grid.save(arguments.grid)
    say(f"{_summary(grid)}, in {arguments.grid}", sys.stdout)
    for warning in grid.warnings:
        say(f"ffd: warning: {warning}", sys.stderr)


def _describe(place: Map, arguments: argparse.Namespace) -> None:
    from ffd_ros.mapping.graph import count_loops

    apart, loops = len(place) - len(place.main), count_loops(place.graph.edges)
    print(f"a map of version {place.file.version}")
    print(f"keyframes: {len(place)}, of which {apart} are not joined to the main part")
    print(f"loops: {loops}")
    if len(place):
        x, y, z = np.ptp(place.graph.poses[place.main, :3, 3], axis=0)
        print(f"the keyframes span {x:.1f} by {y:.1f} m, and {z:.1f} m of height")
    try:
        grid = place.grid(**read_flags(arguments, GridSettings))
    except ValueError as error:
        print(error)
    else:
        print(_summary(grid), *grid.warnings, sep="\n")


def _summary(grid: Grid) -> str:
    height, width = grid.cells.shape
    free, occupied = (np.count_nonzero(grid.cells == state) for state in (FREE, OCCUPIED))
    return (
        f"a grid of {width} by {height} cells of {grid.resolution:g} m, with "
        f"{free * grid.resolution**2:.1f} m^2 free and {occupied} cells occupied"
    )
