"""The topic `map`, as map_server has it, and the diagnostic `grid`."""

from __future__ import annotations

import array
import dataclasses
import time

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

from ffd_ros.mapping.map import Map
from ffd_ros.mapping.occupancy.grid import UNKNOWN, Grid
from ffd_ros.mapping.occupancy.settings import GridSettings
from ffd_ros.ros.diagnostics import OK, WARN, Status

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class GridOutput:
    """Publishes the grid whenever it has changed. One that comes late gets the last."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(OccupancyGrid, "map", _LATCHED)
        self._drawn_for: object = None
        self._holds_a_grid = False
        self._trouble = "it has not been drawn yet"
        self._values: dict[str, float] = {}

    def refresh(self, place: Map, settings: GridSettings, header: Header) -> None:
        """Publish what is due. After a loop, this takes long for a large map."""
        state = place, place.scans.serial, len(place), settings
        if state == self._drawn_for:
            return
        self._drawn_for, began = state, time.perf_counter()
        try:
            grid = place.grid(**dataclasses.asdict(settings))
        except ValueError as error:
            self._trouble = str(error) if len(place) else "the map has no keyframe yet"
            self._values = {}
            if self._holds_a_grid:  # Nav2 must not go on with that of another map.
                blank = Grid(np.full((1, 1), UNKNOWN, np.int8), settings.grid_resolution, (0, 0))
                self._publisher.publish(grid_message(blank, header))
            self._holds_a_grid = False
            return
        self._publisher.publish(grid_message(grid, header))
        self._holds_a_grid = True
        self._trouble = "; ".join(grid.warnings)
        height, width = grid.cells.shape
        milliseconds = 1000 * (time.perf_counter() - began)
        self._values = {"width": width, "height": height, "grid_ms": milliseconds}

    def status(self) -> Status:
        """What the grid lacks is a warning if someone uses it."""
        is_used = bool(self._publisher.get_subscription_count())
        message = self._trouble or f"published on {self._publisher.topic_name}"
        return Status(WARN if self._trouble and is_used else OK, message, self._values)


def grid_message(grid: Grid, header: Header) -> OccupancyGrid:
    """Convert a grid to a message."""
    message = OccupancyGrid(header=header)
    info = message.info
    info.map_load_time = header.stamp
    info.resolution = grid.resolution
    info.height, info.width = grid.cells.shape
    info.origin.position.x, info.origin.position.y = map(float, grid.origin)
    message.data = array.array("b", grid.cells.tobytes())
    return message
