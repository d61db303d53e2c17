"""What a folder, a bag or the scene knows of its IMU."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ffd_ros.calibration.inertial import ImuFacts

#: A stamp in seconds, three rates of turn and three accelerations.
Sample = Sequence[float]
#: The earliest and the latest stamp, in seconds.
Span = tuple[float, float]

_SLACK = 0.5  # Two spans that miss each other by fewer seconds are taken to be on one clock.
_ROWS_AT_ONCE = 1024


def _no_mounting() -> ImuFacts:
    return ImuFacts()


@dataclass(frozen=True)
class ImuRecording:
    """An IMU that is there, whether it can be used or not."""

    #: Each call starts them again.
    samples: Callable[[], Iterator[Sample]] = lambda: iter(())
    #: Why there are no samples.
    problem: str = ""
    #: What holds the samples, for messages; and the times of the samples and of the images.
    name: str = ""
    spans: tuple[Span, Span] | None = None
    #: The source's own calibration files: the IMU's, and those that are mainly a camera's.
    imu_files: tuple[Path, ...] = ()
    camera_files: tuple[Path, ...] = ()
    #: The number of the (left) camera in a file that holds several.
    camera: int = 0
    #: Asked for the mounting if no file has one; ValueError says why it has none either.
    fallback: Callable[[], ImuFacts] = _no_mounting
    warnings: tuple[str, ...] = ()

    def clock_problem(self, time_offset: float) -> str:
        """Why the samples are of another time than the images; "" if they are not."""
        if self.spans is None:
            return ""
        (first, last), images = self.spans
        if overlap((first - time_offset, last - time_offset), images):
            return ""
        shifted = f", to which timeshift_cam_imu adds {time_offset:g} s" * bool(time_offset)
        return (
            f"the stamps of {self.name} run from {first:.3f} to {last:.3f} s, and the images' from "
            f"{images[0]:.3f} to {images[1]:.3f} s{shifted}: stamp both by one clock, or give "
            "their difference as timeshift_cam_imu"
        )


def samples_of(table: np.ndarray) -> Iterator[Sample]:
    """The rows of a table with a sample's seven columns."""
    for start in range(0, len(table), _ROWS_AT_ONCE):
        yield from table[start : start + _ROWS_AT_ONCE].tolist()


def overlap(imu: Span, images: Span) -> bool:
    """Whether the two were recording at one time."""
    return imu[0] - _SLACK <= images[1] and images[0] <= imu[1] + _SLACK
