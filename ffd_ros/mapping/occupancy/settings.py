"""The settings of an occupancy grid."""

from dataclasses import dataclass

from ffd_ros.settings import Settings, setting


@dataclass(frozen=True)
class GridSettings(Settings):
    """The grid's cells, and what counts as an obstacle."""

    grid_resolution: float = setting(0.05, "Metres a cell of the occupancy grid", (0.01, 1))
    min_obstacle_height: float = setting(
        0.08, "Metres above the floor, below which nothing is an obstacle", (0.04, 2.5)
    )
    max_obstacle_height: float = setting(
        1.8, "Metres above the floor, above which the robot passes beneath", (0.08, 2.56)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_obstacle_height <= self.min_obstacle_height:
            raise ValueError(
                f"max_obstacle_height ({self.max_obstacle_height:g}) must be over "
                f"min_obstacle_height ({self.min_obstacle_height:g})"
            )
