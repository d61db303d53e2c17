"""The parameters of the outputs of the tracker node and the mapper."""

import math
import re
from dataclasses import dataclass

from ffd_ros.settings import Settings, setting


@dataclass(frozen=True)
class OdometrySettings(Settings):
    """Frames and outputs of the odometry."""

    odom_frame: str = setting("odom", "The fixed frame: z up and x forward at the start")
    base_frame: str = setting(
        "", "If set, report this frame of the robot; the camera's mounting is looked up in TF"
    )
    base_calibration: str = setting(
        "", "File with the camera's mounting as T_base_cam, which is then not looked up in TF"
    )
    planar: bool = setting(False, "Keep the base on the floor: no height, roll or pitch")
    body_frame: str = setting(
        "",
        "If set, report a frame of this name at the camera with x forward, not the optical frame",
    )
    publish_tf: bool = setting(
        False, "Also broadcast the pose on /tf, unless its frame has a parent; needs tf2_msgs"
    )
    path_length: int = setting(1000, "Most poses in ~/path", (1, 100_000))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.odom_frame and self.odom_frame == (self.base_frame or self.body_frame):
            name = "base_frame" if self.base_frame else "body_frame"
            raise ValueError(f"odom_frame and {name} must differ, but both are {self.odom_frame}")
        if self.planar and not self.base_frame:
            raise ValueError("planar needs base_frame, which is the frame that stays on the floor")

    @property
    def poses_wanted(self) -> bool:
        """Whether something is set that makes sense only with odometry."""
        return bool(self.base_frame or self.publish_tf)


@dataclass(frozen=True)
class VinsSettings(Settings):
    """Which estimator is fed, and how often."""

    vins: str = setting(
        "none",
        "Publish ~/vins/feature for VINS-Mono or VINS-Fusion",
        choices=("none", "mono", "fusion"),
    )
    vins_rate: float = setting(
        0.0, "Most frames a second that VINS is sent, by their stamps; 0 for all", (0, 1000)
    )


@dataclass(frozen=True)
class MapSettings(Settings):
    """The mapper's file and frame."""

    map_file: str = setting("", "The map to make, extend or read; if empty, none is kept")
    mode: str = setting(
        "map", "Add to the map, or only find the robot in it", choices=("map", "localize")
    )
    initial_pose: str = setting(
        "",
        "Where the robot is in the map until it recognises a view: x y yaw, in m and rad",
        holds_numbers=True,
    )
    planar: bool = setting(False, "Keep the base on the floor: no height, roll or pitch")
    map_frame: str = setting("map", "The map's frame, which becomes odom's parent", read_only=True)
    transform_tolerance: float = setting(
        0.2, "Seconds by which the transform is dated ahead, as AMCL's is", (0, 10), read_only=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mode == "localize" and not self.map_file:
            raise ValueError("mode localize needs a map_file")
        if not self.map_frame.strip("/"):
            raise ValueError("map_frame must not be empty")
        _floor_pose(self.initial_pose)

    @property
    def initial_floor_pose(self) -> list[float]:
        """The three numbers of `initial_pose`, or none."""
        return _floor_pose(self.initial_pose)


def _floor_pose(text: str) -> list[float]:
    words = re.findall(r"[^\s,\[\]]+", text)
    try:
        numbers = [float(word) for word in words]
        if len(numbers) in (0, 3) and all(map(math.isfinite, numbers)):
            return numbers
    except ValueError:
        pass
    raise ValueError(f"initial_pose must be three numbers, x y yaw, or empty, not {text!r}")
