"""Inverting lens distortion by Newton's method.

OpenCV's undistortPoints iterates a fixed point. That is pixels off in the corners of a wide lens
at its default count, slow at a count that converges, and does not say when it has failed.
Both kernels work in place on normalised points, and write NaN where no ray in front of the camera
projects to the point.
"""

from __future__ import annotations

import math

import numpy as np
from numba import types

from ffd_ros.kernels.jit import kernel

_ITERATIONS = 30
_TOLERANCE = 1e-7


@kernel(types.float64[:, ::1], types.float64[::1])
def undistort_rational(points: np.ndarray, d: np.ndarray) -> None:
    """`plumb_bob` and `rational_polynomial`; d is k1 k2 p1 p2 k3 k4 k5 k6."""
    k1, k2, p1, p2, k3, k4, k5, k6 = d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7]
    for index in range(len(points)):
        x = seen_x = points[index, 0]
        y = seen_y = points[index, 1]
        points[index, 0] = points[index, 1] = np.nan
        for _ in range(_ITERATIONS):
            r2 = x * x + y * y
            below = 1 / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
            gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) * below
            rise = k1 + r2 * (2 * k2 + 3 * r2 * k3) - gain * (k4 + r2 * (2 * k5 + 3 * r2 * k6))
            slope = 2 * rise * below  # d gain / d r2, doubled
            error_x = x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) - seen_x
            error_y = y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y) - seen_y
            xx = gain + slope * x * x + 2 * p1 * y + 6 * p2 * x
            yy = gain + slope * y * y + 2 * p2 * x + 6 * p1 * y
            xy = slope * x * y + 2 * p1 * x + 2 * p2 * y
            determinant = xx * yy - xy * xy
            if determinant <= 0 or gain <= 0:  # beyond where the polynomial folds back
                x, y = 0.7 * x, 0.7 * y
            elif abs(error_x) + abs(error_y) < _TOLERANCE:
                points[index, 0], points[index, 1] = x, y
                break
            else:
                x -= (yy * error_x - xy * error_y) / determinant
                y -= (xx * error_y - xy * error_x) / determinant


@kernel(types.float64[:, ::1], types.float64[::1])
def undistort_equidistant(points: np.ndarray, d: np.ndarray) -> None:
    """`equidistant`; d is k1..k4 of radius = angle (1 + k1 angle^2 + ... + k4 angle^8)."""
    for index in range(len(points)):
        x, y = points[index, 0], points[index, 1]
        radius = math.sqrt(x * x + y * y)
        angle, gain = min(radius, 1.5), np.nan
        for _ in range(_ITERATIONS):
            a2 = angle * angle
            error = angle * (1 + a2 * (d[0] + a2 * (d[1] + a2 * (d[2] + a2 * d[3])))) - radius
            if abs(error) < _TOLERANCE:
                if 0 <= angle < math.pi / 2:
                    gain = math.tan(angle) / radius if radius else 1.0
                break
            angle -= error / (
                1 + a2 * (3 * d[0] + a2 * (5 * d[1] + a2 * (7 * d[2] + a2 * 9 * d[3])))
            )
        points[index, 0], points[index, 1] = x * gain, y * gain
