"""An occupancy grid, and its files for Nav2's map_server."""

from __future__ import annotations

import contextlib
import dataclasses
from pathlib import Path

import numpy as np
import yaml

from ffd_ros.files import replacing, user_path

UNKNOWN, FREE, OCCUPIED = -1, 0, 100


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """It is in the map's level frame, which has x ahead of the robot's first pose and z up."""

    #: As nav_msgs/OccupancyGrid has them: int8, by y and then x; -1 unknown, 0 free, 100 occupied.
    cells: np.ndarray
    resolution: float  # metres a cell
    origin: tuple[float, float]  # x and y of the outer corner of the cell [0, 0]
    warnings: tuple[str, ...] = ()  # what it lacks

    def picture(self) -> np.ndarray:
        """As map_server reads it: the top row has the largest y, and occupied is black."""
        greys = np.full(self.cells.shape, 205, np.uint8)
        greys[self.cells == FREE], greys[self.cells == OCCUPIED] = 254, 0
        return greys[::-1]

    def save(self, path: str | Path) -> None:
        """Write map_server's YAML file, and beside it a PGM picture of the same name."""
        path, image = grid_files(path)
        about = {
            "image": image.name,
            "mode": "trinary",
            "resolution": self.resolution,
            "origin": [*self.origin, 0.0],
            "negate": 0,
            "occupied_thresh": 0.65,
            "free_thresh": 0.196,  # the usual 0.25 would make the unknown free
        }
        height, width = self.cells.shape
        text = yaml.safe_dump(about, default_flow_style=None, sort_keys=False, allow_unicode=True)
        with contextlib.ExitStack() as files:
            files.enter_context(replacing(path)).write_text(text, "utf-8")
            head = f"P5\n{width} {height}\n255\n".encode()
            files.enter_context(replacing(image)).write_bytes(head + self.picture().tobytes())


def grid_files(path: str | Path) -> tuple[Path, Path]:
    """The two files that a grid is saved as, or ValueError."""
    path = user_path(path)
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise ValueError(f"a grid's file must end in .yaml, unlike {path}")
    return path, path.with_suffix(".pgm")
