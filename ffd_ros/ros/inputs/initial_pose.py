"""Where an operator says that the robot is: the topic `initialpose`, and `initial_pose`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from ffd_ros.cameras.poses import floor_pose
from ffd_ros.ros.outputs.messages import pose_of

#: RViz's variances for x, y and the heading. It sends none for the height and the tilt.
_USUAL_VARIANCES = np.array([0.25, 0.25, 0.01, 0.01, 0.01, 0.0685])


class InitialPose(NamedTuple):
    """The robot's pose in the map."""

    pose: np.ndarray
    covariance: np.ndarray

    @classmethod
    def on_floor(cls, x: float, y: float, heading: float) -> InitialPose:
        """One that is as sure as a click in RViz."""
        return cls(floor_pose(x, y, heading), np.diag(_USUAL_VARIANCES))

    @classmethod
    def of(cls, message: PoseWithCovarianceStamped, map_frame: str) -> InitialPose:
        """Variances of zero count as not given. Raises ValueError if it is no pose in the map."""
        frame, q = message.header.frame_id.lstrip("/"), message.pose.pose.orientation
        if frame not in ("", map_frame):
            raise ValueError(f"it is in the frame {frame}: set RViz's fixed frame to {map_frame}")
        pose, variances = pose_of(message.pose.pose), np.array(message.pose.covariance[::7])
        if not (np.isfinite([*pose.ravel(), *variances]).all() and any((q.x, q.y, q.z, q.w))):
            raise ValueError("it is not finite, or its orientation is all zeros")
        return cls(pose, np.diag(np.where(variances > 0, variances, _USUAL_VARIANCES)))
