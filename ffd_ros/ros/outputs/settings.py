"""The parameters of the tracker node's outputs."""

from dataclasses import dataclass

from ffd_ros.settings import Settings, setting


@dataclass(frozen=True)
class OdometrySettings(Settings):
    """Frames and outputs of the odometry."""

    odom_frame: str = setting("odom", "The fixed frame: z up and x forward at the start")
    base_frame: str = setting(
        "", "If set, report this frame of the robot; the camera's mounting is looked up in TF"
    )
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
