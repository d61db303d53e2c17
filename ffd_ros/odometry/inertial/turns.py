"""The camera's turns beside the gyroscope's. They need no scale, no gravity and no state.

Each series of rates is taken less its mean, which removes the gyroscope's bias.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.imu import MOST_TIME_OFFSET
from ffd_ros.cameras.poses import StampedPose, rotation_vector
from ffd_ros.odometry.inertial.imu import Imu

_LEAST_TURNS = 5
_LEAST_TURNING = 0.04  # rad/s, by which the camera's turning must vary to check the gyroscope
_HOLE_SECONDS = 0.05
_SEARCHED_SECONDS = 5.0  # of the latest turns
_OFFSETS = np.arange(-MOST_TIME_OFFSET, MOST_TIME_OFFSET, 0.005)
_LEAST_SHIFT = 0.03  # seconds; the window refines a smaller error by itself
# Another offset must leave no more than these shares of the present misfit, and of the turning.
_OF_MISFIT, _OF_TURNING = 1 / 4, 1 / 20


class Turn(NamedTuple):
    """Mean rates of turning from one pose of the camera to the next, along the IMU's axes."""

    start: float
    end: float
    seen: np.ndarray
    felt: np.ndarray | None  # None if samples are missing
    variance: float  # of `felt`, by the scatter of its samples

    @classmethod
    def of(cls, imu: Imu, before: StampedPose, after: StampedPose, time_offset: float) -> Turn:
        """Take the samples that belong to these poses by this offset."""
        turn = rotation_vector(before.pose[:3, :3].T @ after.pose[:3, :3])
        seen = imu.calibration.pose[:3, :3] @ turn / (after.stamp - before.stamp)
        start, end = before.stamp + time_offset, after.stamp + time_offset
        samples = imu.between(start, end)
        if len(samples) < 2 or np.diff([start, *samples[:, 0], end]).max() > _HOLE_SECONDS:
            return cls(before.stamp, after.stamp, seen, None, 0.0)
        gyro = samples[:, 1:4]
        variance = (np.diff(gyro, axis=0) ** 2).mean(axis=0).sum() / 2 / len(gyro)
        return cls(before.stamp, after.stamp, seen, gyro.mean(axis=0), variance)


class Verdict(NamedTuple):
    """What the turns say of the gyroscope."""

    fits: bool
    in_degrees: bool


def compare_turns(turns: Sequence[Turn]) -> Verdict | None:
    """None while there is too little turning to tell."""
    turns = [turn for turn in turns if turn.felt is not None]
    if len(turns) < _LEAST_TURNS:
        return None
    seen = _centred(np.array([turn.seen for turn in turns]))
    felt = _centred(np.array([turn.felt for turn in turns]))
    seen_power, felt_power = np.vdot(seen, seen), np.vdot(felt, felt)
    if max(seen_power, felt_power / 1000) < _LEAST_TURNING**2 * len(turns):
        return None
    allowed = seen_power / 3 + 3 * sum(turn.variance for turn in turns)
    return Verdict(
        fits=bool(np.square(felt - seen).sum() < allowed),
        in_degrees=bool(30**2 * seen_power < felt_power < 100**2 * seen_power),
    )


def find_time_offset(imu: Imu, turns: Sequence[Turn], present: float) -> float | None:
    """An offset by which the latest turns fit far better than by the `present` one, or None."""
    samples = imu.samples
    if len(samples) < 2:
        return None
    turns = [turn for turn in turns if 0 <= turns[-1].end - turn.start < _SEARCHED_SECONDS]
    # A turn from before the first sample would fit any later offset better.
    turns = [turn for turn in turns if turn.start + present >= samples[0, 0]]
    if len(turns) < _LEAST_TURNS:
        return None
    starts, ends = np.array([(turn.start, turn.end) for turn in turns]).T
    offsets = imu.calibration.time_offset + _OFFSETS
    covered = (starts.min() + offsets >= samples[0, 0]) & (ends.max() + offsets <= samples[-1, 0])
    offsets = np.append(present, offsets[covered])[:, None]
    steps = np.diff(samples[:, :1], axis=0) * (samples[1:, 1:4] + samples[:-1, 1:4]) / 2
    angles = np.vstack([np.zeros(3), steps.cumsum(axis=0)])
    felt = np.empty((len(offsets), len(turns), 3))
    for axis in range(3):
        later = np.interp(ends + offsets, samples[:, 0], angles[:, axis])
        earlier = np.interp(starts + offsets, samples[:, 0], angles[:, axis])
        felt[..., axis] = (later - earlier) / (ends - starts)
    seen = _centred(np.array([turn.seen for turn in turns]))
    misfits = np.square(_centred(felt) - seen).sum(axis=(1, 2))
    best = int(misfits.argmin())
    clear = misfits[best] < min(_OF_MISFIT * misfits[0], _OF_TURNING * np.vdot(seen, seen))
    found = float(offsets[best, 0])
    return found if clear and abs(found - present) > _LEAST_SHIFT else None


def _centred(rates: np.ndarray) -> np.ndarray:
    return rates - rates.mean(axis=-2, keepdims=True)
