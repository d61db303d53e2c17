"""From the camera's state to that of a frame on the robot. No ROS is needed here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import cross_matrix, on_the_floor, rotation_vector
from ffd_ros.odometry.results import Estimate

# Added to the twist's covariance while it is not known how fast a mounting moves.
_UNKNOWN_MOTION = np.eye(6)
#: The variance by which RTAB-Map's own odometry says that it has started again.
START_VARIANCE = 9999.0
_ON_FLOOR = np.array([1.0, 1, 0, 0, 0, 1])  # what of a six-vector a base on the floor can do
_HELD_VARIANCE = 1e-6  # of the rest


class Mounting(NamedTuple):
    """Where the camera is on the robot."""

    pose: np.ndarray  # 4x4, optical frame to the robot's frame
    moves: bool = False


class State(NamedTuple):
    """What nav_msgs/Odometry holds. Six-vectors are translation, then rotation."""

    pose: np.ndarray  # 4x4, the robot's frame to odom
    covariance: np.ndarray  # along odom's axes
    twist: np.ndarray  # along the frame's own axes
    twist_covariance: np.ndarray
    camera: np.ndarray  # 4x4, optical frame to odom


def frame_state(estimate: Estimate, origin: np.ndarray, mounting: np.ndarray) -> State:
    """The state of a frame that the camera is fixed to. `origin` takes its world to odom."""
    camera = origin @ estimate.pose
    pose = camera @ np.linalg.inv(mounting)
    # An error in the camera's orientation swings the frame's position about the camera's.
    to_odom = _adjoint(origin[:3, :3], camera[:3, 3] - pose[:3, 3])
    to_frame = _adjoint(mounting[:3, :3], mounting[:3, 3])
    return State(
        pose=pose,
        covariance=to_odom @ estimate.covariance @ to_odom.T,
        twist=to_frame @ estimate.velocity,
        twist_covariance=to_frame @ estimate.velocity_covariance @ to_frame.T,
        camera=camera,
    )


def flattened(state: State) -> State:
    """The state without any height, roll or pitch of the robot's frame."""
    return state._replace(
        pose=on_the_floor(state.pose),
        covariance=flat_covariance(state.covariance),
        twist=state.twist * _ON_FLOOR,
        twist_covariance=flat_covariance(state.twist_covariance),
    )


def flat_covariance(covariance: np.ndarray) -> np.ndarray:
    """The same for a covariance, which stays positive definite."""
    return covariance * np.outer(_ON_FLOOR, _ON_FLOOR) + np.diag(_HELD_VARIANCE * (1 - _ON_FLOOR))


def as_start(state: State) -> State:
    """The first state of an odom, which has no relation to any earlier one.

    RTAB-Map starts a new map at a pose that is exactly the identity, or if the variances of both
    the pose and the twist reach START_VARIANCE. From TF it has only the first.
    """
    at_origin = np.abs(state.pose - np.eye(4)).max() < 1e-9
    return state._replace(
        pose=np.eye(4) if at_origin else state.pose,
        covariance=state.covariance + START_VARIANCE * np.eye(6),
        twist_covariance=state.twist_covariance + START_VARIANCE * np.eye(6),
    )


def mounting_twist(before: np.ndarray, after: np.ndarray, seconds: float) -> np.ndarray:
    """The share of `frame_state`'s twist that comes from a mounting's own motion."""
    back = np.linalg.inv(after) @ before  # along the camera's present axes, like its velocity
    velocity = -np.concatenate([back[:3, 3], rotation_vector(back)]) / seconds
    return _adjoint(after[:3, :3], after[:3, 3]) @ velocity


def _adjoint(rotation: np.ndarray, lever: np.ndarray) -> np.ndarray:
    """Return SE(3)'s 6x6 adjoint, which takes a twist at the point `lever` to the origin."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = rotation
    matrix[:3, 3:] = cross_matrix(lever) @ rotation
    return matrix


class OdomFrame:
    """An odom that starts where the robot's frame first is, and in which that never jumps."""

    def __init__(self) -> None:
        self._origin = np.eye(4)
        self._mounting: np.ndarray | None = None
        self._stamp = 0.0

    def state(self, estimate: Estimate, mounting: Mounting) -> State:
        """Take the next estimate, with the mounting at its stamp."""
        before = self._mounting
        seconds = estimate.stamp - self._stamp
        self._mounting = mounting.pose
        self._stamp = estimate.stamp
        if before is None:
            self._origin = mounting.pose @ np.linalg.inv(estimate.pose)
        elif not mounting.moves and not np.array_equal(before, mounting.pose):
            # A fixed mounting has been corrected. The robot has not moved by that.
            robot = frame_state(estimate, self._origin, before).pose
            self._origin = robot @ mounting.pose @ np.linalg.inv(estimate.pose)
        state = frame_state(estimate, self._origin, mounting.pose)
        if not mounting.moves:
            return state
        if before is None or seconds <= 0:
            return state._replace(twist_covariance=state.twist_covariance + _UNKNOWN_MOTION)
        return state._replace(twist=state.twist - mounting_twist(before, mounting.pose, seconds))
