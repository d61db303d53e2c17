"""Signs that the images' frame has x forward, and not z as REP 103 asks. No ROS is needed here."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, rotation_vector
from ffd_ros.cameras.tf_tree import TfTree

_SAME_TURN = 0.03  # radians
_SAME_PLACE = 0.01  # metres
# These three are sines of an elevation.
_LEVEL = 0.2
_UPWARDS = 0.5
_STEEPEST_RAMP = 0.6
# No robot on a floor tilts by so many radians, or climbs by so many metres.
_TILT = np.pi / 4
_CLIMB = 1.0
# By the other reading, the robot must have tilted or climbed so many times less.
_CLEARLY = 3.0


def is_named_optical(frame: str) -> bool:
    """Whether its name says that it is an optical frame."""
    return "optical" in frame.lower()


def optical_frame_of(tree: TfTree, frame: str) -> str:
    """The nearest optical frame that looks along this one's x, under it or in its place, or ""."""
    found = []
    for other in () if is_named_optical(frame) else filter(is_named_optical, tree.links):
        pose = tree.static_pose(frame, other)
        if pose is None or np.linalg.norm(rotation_vector(BODY_FROM_OPTICAL.T @ pose)) > _SAME_TURN:
            continue
        distance = float(np.linalg.norm(pose[:3, 3]))
        if distance < _SAME_PLACE or frame in tree.ancestry(other):
            found.append((distance, "depth" in other, other))
    return min(found)[-1] if found else ""


class MotionCheck:
    """Follows the robot by both readings of the camera's frame: z forward, and x forward.

    In TF, a level frame with x forward is the same as the optical frame of a camera that looks up;
    and one that is pitched down, the same as that of a camera on its side. But by the wrong
    reading, a robot that drives climbs, and one that turns keels over.
    """

    def __init__(self, frame: str, camera: np.ndarray, mounting: np.ndarray) -> None:
        """`camera` is its pose in any fixed frame, and `mounting` that on a base with z up."""
        _, across, up = mounting[2, :3]
        upright = abs(across) < _LEVEL and up > -_LEVEL
        named = is_named_optical(frame)
        looks_up = upright and up > _UPWARDS
        #: Whether x forward is the likelier reading, before there is any motion.
        self.in_doubt = bool(looks_up and not named)
        self._tilt_tells = bool(looks_up or (upright and not named))
        self._origins = _readings(mounting) @ np.linalg.inv(camera)
        self._tilts = np.zeros(2)
        self._climbs = np.zeros(2)

    def follow(self, camera: np.ndarray, mounting: np.ndarray) -> None:
        """Take a further pose."""
        if self._tilt_tells:
            robots = self._origins @ camera @ np.linalg.inv(_readings(mounting))
            self._tilts = np.maximum(self._tilts, np.arccos(np.clip(robots[:, 2, 2], -1, 1)))
            heights = np.abs(robots[:, 2, 3])
            if heights[0] <= _STEEPEST_RAMP * np.linalg.norm(robots[0, :3, 3]):
                heights[0] = 0  # With z forward, the robot may just have taken a ramp.
            self._climbs = np.maximum(self._climbs, heights)

    @property
    def finding(self) -> str:
        """The implausible motion that follows from z forward but not from x forward, or ""."""
        tilt, other_tilt = self._tilts
        climb, other_climb = self._climbs
        if tilt > max(_TILT, _CLEARLY * other_tilt):
            return f"tilted by {np.degrees(tilt):.0f} degrees"
        level = other_tilt < _TILT / _CLEARLY or other_tilt < tilt
        if self.in_doubt and level and climb > max(_CLIMB, _CLEARLY * other_climb):
            return f"left the floor by {climb:.1f} m"
        return ""


def _readings(mounting: np.ndarray) -> np.ndarray:
    return np.array([mounting, mounting @ BODY_FROM_OPTICAL])
