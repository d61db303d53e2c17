"""The wheeled robot that drives round the courtyard's middle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, floor_pose, make_pose
from ffd_ros.recordings.imu.recording import Sample, samples_of
from ffd_ros.recordings.wheels.attaching import WheelRecording
from ffd_ros.simulation.wheels import simulate_wheels

WHEEL_RATE = 50
#: The camera is on a mast, and looks a little down and to the left.
MOUNTING = make_pose(np.array([0, 0.14, 0.1]), np.array([0.2, 0, 0.6])) @ BODY_FROM_OPTICAL
_HALF_LENGTH, _HALF_WIDTH = 5.2, 2.2  # of its ellipse


def base_pose(laps: float) -> np.ndarray:
    """The base in the world after so many laps. It starts in the middle of a long side."""
    cosine, sine = np.cos(2 * np.pi * laps), np.sin(2 * np.pi * laps)
    heading = np.arctan2(_HALF_WIDTH * sine, _HALF_LENGTH * cosine)
    return floor_pose(_HALF_LENGTH * sine, -_HALF_WIDTH * cosine, heading)


def rover_wheels(lap: float) -> WheelRecording:
    """For a `lap` of so many seconds. They roll 2% too far, and turn 4% too much."""

    def samples() -> Iterator[Sample]:
        stamps = np.arange(-2 * WHEEL_RATE, (lap + 2) * WHEEL_RATE) / WHEEL_RATE
        poses = [base_pose(stamp / lap) for stamp in stamps]
        return samples_of(simulate_wheels(stamps, poses, scale=1.02, turning=1.04))

    return WheelRecording(samples, MOUNTING)
