"""The motion that an IMU measures between two times, whatever its state (Forster et al. 2017).

With the angular velocity w and the specific force f, less their biases,

    R' = R [w]x,    v' = R f,    p' = v,

from R = I and v = p = 0. Samples are joined by straight lines, and integrated at the midpoints.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import float64

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.matrices import MATRIX, VECTOR, local_matrix
from ffd_ros.odometry.estimation.residuals import retract

# Samples that are further apart have a hole between them, in which the readings may have changed
# by so many rad/s and m/s^2 a second.
_HOLE_SECONDS, _GYRO_CHANGE, _ACCEL_CHANGE = 0.03, 1.0, 5.0
# Two samples that differ by so many rad/s or m/s^2 have a shock between them, which they do not
# resolve. What they sum up to is then as uncertain as it is large.
_GYRO_SHOCK, _ACCEL_SHOCK = 3.0, 30.0


class Preintegration(NamedTuple):
    """Errors are of R, v and p in this order; that of R turns it about the first frame's axes."""

    rotation: np.ndarray
    velocity: np.ndarray
    position: np.ndarray
    by_biases: np.ndarray  # 9x6, the gyroscope's first
    covariance: np.ndarray


def preintegrate(
    samples: np.ndarray, start: float, end: float, biases: np.ndarray, noise: np.ndarray
) -> Preintegration:
    """From `Imu.samples`, whose ends are held if need be. `noise` are the two densities."""
    first, last = samples[:, 0].searchsorted((start, end))
    motion, errors = np.eye(5), np.zeros((9, 15))
    _integrate(samples[max(first - 1, 0) : last + 1], start, end, biases, noise, motion, errors)
    return Preintegration(
        motion[:3, :3], motion[:3, 4], motion[:3, 3], errors[:, 9:], errors[:, :9]
    )


@inline
def _advance(error: np.ndarray, x: float, y: float, z: float, dt: float) -> None:
    """Carry an error of R, v and p on, under the force (x, y, z)."""
    a, b, c = error[0], error[1], error[2]
    for axis, force in enumerate((b * z - c * y, c * x - a * z, a * y - b * x)):
        error[6 + axis] += dt * (error[3 + axis] + force * dt / 2)
        error[3 + axis] += dt * force


@inline
def _shock(before: np.ndarray, after: np.ndarray, column: int, least: float) -> float:
    """The square of the step in three readings from this column on, if it is a shock; else 0."""
    square = 0.0
    for axis in range(column, column + 3):
        square += (after[axis] - before[axis]) ** 2
    return square if square > least * least else 0.0


@kernel(MATRIX, float64, float64, VECTOR, VECTOR, MATRIX, MATRIX)
def _integrate(
    samples: np.ndarray,
    start: float,
    end: float,
    biases: np.ndarray,
    noise: np.ndarray,
    motion: np.ndarray,
    errors: np.ndarray,
) -> None:
    """`motion` is [R, p, v], and `errors` the covariance beside the derivatives by the biases."""
    time, count = start, len(samples)
    for index in range(count + 1):
        before, after = samples[max(index - 1, 0)], samples[min(index, count - 1)]
        dt = (min(after[0], end) if index < count else end) - time
        if dt <= 0:
            continue
        gap, work = after[0] - before[0], local_matrix(2, 6)
        share, turn, force = (time + dt / 2 - before[0]) / gap if gap else 0.0, work[0], work[1]
        gap, time = gap if gap else 2 * abs(time + dt / 2 - before[0]), time + dt
        for axis in range(6):
            reading = before[1 + axis] + share * (after[1 + axis] - before[1 + axis])
            force[axis] = reading - biases[axis]
        for row in range(3):
            for axis in range(3):
                turn[3 + row] += motion[row, axis] * force[axis] * dt / 2
        retract(motion, turn)
        x = motion[0, 0] * force[3] + motion[0, 1] * force[4] + motion[0, 2] * force[5]
        y = motion[1, 0] * force[3] + motion[1, 1] * force[4] + motion[1, 2] * force[5]
        z = motion[2, 0] * force[3] + motion[2, 1] * force[4] + motion[2, 2] * force[5]
        hole = gap**3 if gap > _HOLE_SECONDS else 0.0
        of_gyro = (noise[0] ** 2 + _GYRO_CHANGE**2 * hole) * dt
        of_gyro += _shock(before, after, 1, _GYRO_SHOCK) * dt * dt
        of_accel = (noise[1] ** 2 + _ACCEL_CHANGE**2 * hole) * dt
        of_accel += _shock(before, after, 4, _ACCEL_SHOCK) * dt * dt
        for half in range(2):  # a bias turns the frame before the midpoint, and after it
            for row in range(3):
                for axis in range(3):
                    errors[row, 9 + axis] -= motion[row, axis] * dt / 2
            for column in range(15 if half == 0 else 0):
                _advance(errors[:, column], x, y, z, dt)
        for row in range(9):
            _advance(errors[row, :], x, y, z, dt)
        for row, along in enumerate((x, y, z)):
            for axis in range(3):
                errors[3 + row, 12 + axis] -= motion[row, axis] * dt
                errors[6 + row, 12 + axis] -= motion[row, axis] * dt * dt / 2
            errors[row, row] += of_gyro
            errors[3 + row, 3 + row] += of_accel
            errors[6 + row, 6 + row] += of_accel * dt * dt / 3
            errors[3 + row, 6 + row] = errors[6 + row, 3 + row] = (
                errors[3 + row, 6 + row] + of_accel * dt / 2
            )
            motion[row, 3] += dt * (motion[row, 4] + along * dt / 2)
            motion[row, 4] += dt * along
        retract(motion, turn)
