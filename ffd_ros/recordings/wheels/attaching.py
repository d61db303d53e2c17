"""A source with its wheels: giving every frame their readings."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.wheels import NOT_USED, WHEEL_DTYPE, WheelReadings
from ffd_ros.recordings.imu.feed import Feed
from ffd_ros.recordings.imu.recording import Sample, Span, overlap
from ffd_ros.recordings.source import Report, Source


@dataclasses.dataclass(frozen=True)
class WheelRecording:
    """Wheels that are there, whether they can be used or not."""

    #: Rows of a stamp, x, y and the heading. Each call starts them again.
    samples: Callable[[], Iterator[Sample]] = lambda: iter(())
    mounting: np.ndarray | None = None
    problem: str = ""  # why they cannot be used


def clock_problem(name: str, wheels: Span, images: Span) -> str:
    """Why the wheels' poses in `name` are of another time than the images; "" if they are not."""
    if overlap(wheels, images):
        return ""
    return (
        f"the stamps of {name} run from {wheels[0]:.3f} to {wheels[1]:.3f} s, and the images' from "
        f"{images[0]:.3f} to {images[1]:.3f} s: stamp both by one clock"
    )


def with_wheels(source: Source, wheels: WheelRecording) -> Source:
    """Whatever is wrong with the wheels becomes their `problem`, and costs no frame."""
    problem = wheels.problem and NOT_USED + wheels.problem
    mounting = None if problem else wheels.mounting

    def frames(report: Report) -> Iterator[Frame]:
        feed = Feed(iter(()) if problem else wheels.samples(), WHEEL_DTYPE)
        for frame in source.frames(report):
            readings = WheelReadings(feed.take(frame.stamp / NANOSECONDS), mounting, problem)
            yield dataclasses.replace(frame, wheels=readings)

    return dataclasses.replace(source, frames=frames, has_wheels=not problem, wheel_problem=problem)
