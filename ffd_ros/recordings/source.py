"""What every source gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ffd_ros.cameras.frames import Frame, Partner
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.recordings.ground_truth import TruthReader

#: Told why a frame is skipped.
Report = Callable[[str], None]

DEFAULT_RATE = 10.0


@dataclass(frozen=True)
class Source:
    """A sequence of frames. Each call of `frames` starts it again."""

    frames: Callable[[Report], Iterator[Frame]]
    count: int | None = None  # None if unknown
    live: bool = False  # frames come at their own pace
    partner_kind: Partner | None = None
    #: The metres for a depth of 1 by which its depths were converted; 0 if they are as recorded.
    depth_unit: float = 0.0
    #: Loads the true camera-to-world poses by stamp, if they are known.
    ground_truth: Callable[[], dict[int, np.ndarray]] | None = None
    #: In a bag, the image topics of the main picture and of its partner.
    topics: tuple[str, str] = ("", "")
    #: Reads any other file of true poses for these frames.
    truth_reader: TruthReader = field(default_factory=TruthReader)
    #: All that belongs to it on disk, which no output may replace.
    files: tuple[Path, ...] = ()
    #: What is wrong with parts that the job can do without.
    warnings: tuple[str, ...] = ()
    #: Whether its frames carry an IMU's readings, even of one that cannot be used.
    has_imu: bool = False
    #: As in those readings: the calibration, or else why the IMU cannot be used.
    imu_calibration: ImuCalibration | None = None
    imu_problem: str = ""
    #: 4x4: the (left) optical frame in the robot's base, if that was asked for and is known.
    mounting: np.ndarray | None = None
    #: Whether its frames carry the poses of wheels that can be used, or else why they cannot.
    has_wheels: bool = False
    wheel_problem: str = ""
    #: Whether its stamps are recorded ones, and not made up from the frames' numbers.
    is_timed: bool = True

    @property
    def has_odometry(self) -> bool:
        """Whether it has depths, an IMU or wheels that can give poses."""
        return bool(self.partner_kind or self.imu_calibration or self.has_wheels)
