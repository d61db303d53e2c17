"""The wheels' residual between two poses of the camera, its Jacobian and its noise.

Let the base move by the rotation R and the translation p, along its axes at the start, while the
wheels say that it has turned by W about z and moved by d on the floor. With their scale e^s, these
errors are zero but for noise:

    e^-s p - d,    Log(R W^T).

The first is in the wheels' metres. In true ones, a smaller world would fit the noise better.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import (
    ROTATION,
    TRANSLATION,
    cross_matrix,
    inverted,
    make_pose,
    rotation_vector,
)
from ffd_ros.odometry.wheeled.travel import Increment

#: The wheels' state. The logarithms of their scale and of their turning factor; the radians by
#: which a straight metre turns; corrections to the camera's mounting, as a rotation vector and as x
#: and y along the base's axes; and the seconds to add to an image's stamp to get the wheels'.
SCALE, TURNING, CURVATURE = 0, 1, 2
MOUNTING_TURN, MOUNTING_SHIFT = np.s_[3:6], np.s_[6:8]
TIME_OFFSET, STATE = 8, 9
#: What is known of the state before any motion, as standard deviations in its order.
DEVIATIONS = np.array([0.03, 0.2, 0.03, 0.07, 0.07, 0.07, 0.02, 0.02, 0.03])
#: The rows of the errors that tell a change of slope: up, roll and pitch.
UP, TILT = 2, np.s_[3:5]

_RADIUS = 0.2  # metres that the wheels roll for a radian on the spot
_TILT_NOISE = 0.02  # radians over a metre, by an uneven floor
_ACCELERATION = 1.0  # m/s^2, by which the motion between samples may differ from a steady one
_JITTER = 0.003  # seconds, of a stamp
# Metres and radians by which a camera sways on a base that stands, and encoders are rounded.
_LEAST_DEVIATIONS = 5e-4, 5e-4, 1e-3, 2e-3, 2e-3, 1e-3
_EYE = np.eye(3)


class WheelNoise(NamedTuple):
    """The variances that the errors gain: m^2 for a metre of the way, and rad^2 for a radian."""

    rolling: float
    turning: float


class WheelResidual(NamedTuple):
    """Rows are the translation's errors and then the rotation's, along the base's axes."""

    errors: np.ndarray
    by_poses: np.ndarray
    by_state: np.ndarray  # but for the time offset
    motion: np.ndarray  # 4x4, of the base by the two poses


def refined_mounting(mounting: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The camera's pose in the base, with the state's corrections."""
    pose = make_pose(state[MOUNTING_TURN], np.zeros(3)) @ mounting
    pose[:3, 3] = mounting[:3, 3]
    pose[:2, 3] += state[MOUNTING_SHIFT]
    return pose


def base_motion(increment: Increment, state: np.ndarray) -> np.ndarray:
    """An increment as a 4x4 matrix, in true metres."""
    cosine, sine, scale = math.cos(increment.turn), math.sin(increment.turn), math.exp(state[SCALE])
    x, y = scale * increment.x, scale * increment.y
    return np.array([[cosine, -sine, 0, x], [sine, cosine, 0, y], [0, 0, 1, 0], [0, 0, 0, 1.0]])


def rolled(increment: Increment) -> float:
    """The metres that a wheel has rolled."""
    return increment.way + _RADIUS * increment.swept


def variances(increment: Increment, seconds: float, noise: WheelNoise) -> list[float]:
    """Of the six errors. A turn's error swings the rest of the way aside, and a tilt's up."""
    way, lever = rolled(increment), (increment.x**2 + increment.y**2) / 3
    unseen = _ACCELERATION * increment.unknown * min(increment.unknown, seconds)
    by_time = unseen**2 + (way * min(_JITTER / seconds, 1)) ** 2
    along = noise.rolling * way + by_time
    turn = noise.turning * (increment.swept + increment.way) + 4 * unseen**2
    turn += (increment.swept * min(_JITTER / seconds, 1)) ** 2
    tilt = _TILT_NOISE**2 * way
    rows = along, along + turn * lever, tilt * (lever + _RADIUS**2), tilt, tilt, turn
    return [row + least**2 for row, least in zip(rows, _LEAST_DEVIATIONS, strict=True)]


def wheel_residual(
    increment: Increment,
    state: np.ndarray,
    mounting: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> WheelResidual:
    """Compare an increment with two poses of a camera, whose refined `mounting` is given."""
    to_base = inverted(mounting)
    first, second = before @ to_base, after @ to_base
    motion, shrink = inverted(first) @ second, math.exp(-state[SCALE])
    rotation, translation, from_world = motion[:3, :3], motion[:3, 3], first[:3, :3].T
    errors = np.empty(6)
    errors[TRANSLATION] = shrink * translation - (increment.x, increment.y, 0)
    errors[ROTATION] = rotation_vector(rotation @ base_motion(increment, state)[:3, :3].T)

    # A pose's step turns it about the camera, which swings the base round that.
    by_poses = np.zeros((6, 12))
    arms = cross_matrix(second[:3, 3] - np.array([before[:3, 3], after[:3, 3]]))
    by_poses[TRANSLATION] = shrink * from_world @ np.hstack([-_EYE, arms[0], _EYE, -arms[1]])
    by_poses[ROTATION, 3:6], by_poses[ROTATION, 9:] = -from_world, from_world

    by_state, unturned = np.zeros((6, STATE)), _EYE - rotation
    by_state[TRANSLATION, SCALE] = -shrink * translation
    by_state[[0, 1, 5], TURNING] = -math.exp(state[TURNING]) * increment.by_turning
    by_state[[0, 1, 5], CURVATURE] = -increment.by_curvature
    swung = unturned @ cross_matrix(mounting[:3, 3]) - cross_matrix(translation)
    by_state[TRANSLATION, MOUNTING_TURN] = shrink * swung
    by_state[ROTATION, MOUNTING_TURN] = unturned
    by_state[TRANSLATION, MOUNTING_SHIFT] = shrink * unturned[:, :2]
    return WheelResidual(errors, by_poses, by_state, motion)
