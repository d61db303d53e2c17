"""The wheels' poses, from whichever thread gets them to the one that runs odometry."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ffd_ros.cameras.poses import checked_pose
from ffd_ros.cameras.samples import StampedSamples

_KEPT_SECONDS = 8.0  # before the frame before the newest
_LIMITS = np.array([1e8, 1e8, 1e8])


class Wheels:
    """Give it to an odometry, and `add` all poses up to a frame's stamp before that frame."""

    def __init__(self, mounting: Any) -> None:
        """`mounting` is T_base_cam: the 4x4 pose of the (left) optical frame in the base."""
        self.mounting = checked_pose(mounting, "the camera's mounting on the base")
        self._buffer = StampedSamples(_LIMITS, _KEPT_SECONDS)
        self._last_frame = math.inf

    @property
    def samples(self) -> np.ndarray:
        """Rows of a stamp, x, y and the heading, in rising order."""
        return self._buffer.rows

    def add(self, stamp: Any, pose: Any) -> None:
        """Take one pose of the base, or n of them as arrays. Any thread may.

        Stamps are in seconds. A pose is x, y and the heading in metres and radians, or a 4x4
        matrix. Its frame is any that the wheels keep, such as `odom`.
        """
        stamps, poses = np.asarray(stamp, float), np.asarray(pose, float)
        if not (stamps.size or poses.size):
            return
        if poses.shape == (*stamps.shape, 4, 4):
            headings = np.arctan2(poses[..., 1, 0], poses[..., 0, 0])
            poses = np.stack([poses[..., 0, 3], poses[..., 1, 3], headings], axis=-1)
        if stamps.ndim > 1 or poses.shape != (*stamps.shape, 3):
            raise ValueError(
                "each stamp needs x, y and a heading, or a 4x4 matrix, but the shapes of the "
                f"stamps and the poses are {stamps.shape} and {poses.shape}"
            )
        self._buffer.add(np.column_stack([stamps.ravel(), poses.reshape(-1, 3)]))

    def collect(self, stamp: float) -> None:
        """Bring `samples` up to date for a frame. They span any pause of the camera."""
        self._buffer.collect(min(stamp, self._last_frame))
        self._last_frame = stamp

    def between(self, start: float, end: float) -> np.ndarray:
        """The samples of this time on the wheels' clock."""
        return self._buffer.between(start, end)
