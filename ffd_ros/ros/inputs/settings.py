"""The parameters of the camera input that both nodes share."""

from dataclasses import dataclass

from ffd_ros.settings import Settings, setting


@dataclass(frozen=True)
class InputSettings(Settings):
    """How images are received and read."""

    transport: str = setting(
        "raw",
        "Subscribe to Image, or to CompressedImage on image/compressed",
        choices=("raw", "compressed"),
        read_only=True,
    )
    queue_size: int = setting(
        1,
        "Frames that may wait; 1 always takes the newest, more loses none from a bag",
        (1, 10000),
        read_only=True,
    )
    rectification: str = setting(
        "auto",
        "Whether images are rectified; auto goes by a pair's pictures, or else the topic's name",
        choices=("auto", "raw", "rectified"),
    )
    optical_frame: str = setting(
        "", "The camera's frame with z forward, if the images' has x forward; added if TF lacks it"
    )
    mask: str = setting("", "Image file that is black where there must be no keypoints")
    range_min: float = setting(0.0, "Pixel value of black, if range_max is set", (-1e9, 1e9))
    range_max: float = setting(
        0.0, "Pixel value of white; 0 measures the range of images over 8 bits", (-1e9, 1e9)
    )
    max_megapixels: float = setting(100.0, "Larger frames are dropped", (0.001, 100))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.range_max and self.range_max <= self.range_min:
            raise ValueError(
                f"range_max ({self.range_max:g}) must be over range_min ({self.range_min:g}), or 0"
            )

    @property
    def output_depth(self) -> int:
        """Outputs keep this many messages: a slow reader misses some, and never stalls the node."""
        return max(self.queue_size, 10)

    @property
    def value_range(self) -> tuple[float, float] | None:
        """The fixed range of pixel values, if there is one."""
        return (self.range_min, self.range_max) if self.range_max else None


@dataclass(frozen=True)
class StereoSettings(Settings):
    """How left and right images are paired."""

    stereo_tolerance: float = setting(
        0.005, "Seconds by which a pair's stamps may differ", (0, 0.25)
    )


@dataclass(frozen=True)
class ImuSettings(Settings):
    """Whether and how the topic `imu` is used."""

    use_imu: bool = setting(True, "Use the IMU, if there is one and its mounting is known")
    imu_calibration: str = setting(
        "", "The IMU's calibration file; without a mounting from it, that is looked up in TF"
    )
