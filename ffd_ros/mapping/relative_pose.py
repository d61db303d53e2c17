"""The camera's pose in a map, held as that from one keyframe so that loops move it too."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import difference, propagate_covariance, rotate_covariance, stepped
from ffd_ros.mapping.graph import PoseGraph
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.recognition import Belief, relative_covariance


class Step(NamedTuple):
    """The camera's motion between two poses, and its covariance along the first one's axes."""

    motion: np.ndarray
    covariance: np.ndarray

    @classmethod
    def since(cls, last: Keyframe, pose: np.ndarray, covariance: np.ndarray) -> Step:
        """Odometry's, from its `last` keyframe to a later pose with its covariance."""
        back = np.linalg.inv(last.pose)
        return cls(back @ pose, rotate_covariance(last.step_covariance(pose, covariance), back))


class RelativePose(NamedTuple):
    """The pose and its covariance are in the keyframe's frame."""

    keyframe: int
    pose: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, graph: PoseGraph, seen: Belief, prior: RelativePose | None) -> RelativePose:
        """Fuse what the camera sees with a prior in the same part, by a Kalman update."""
        pose, covariance = seen.pose, seen.covariance
        if prior and graph.parts[prior.keyframe] == graph.parts[seen.keyframe]:
            before = prior.belief(graph)
            spread = covariance + relative_covariance(graph, before, seen.keyframe)
            gain = covariance @ np.linalg.inv(spread)
            pose = stepped(pose, gain @ difference(before.pose, pose))
            covariance = covariance - gain @ covariance
        back = np.linalg.inv(graph.poses[seen.keyframe])
        return cls(seen.keyframe, back @ pose, rotate_covariance(covariance, back))

    def belief(self, graph: PoseGraph) -> Belief:
        """Express the pose in the graph's frame."""
        own = graph.poses[self.keyframe]
        return Belief(self.keyframe, own @ self.pose, rotate_covariance(self.covariance, own))

    def moved_on(self, step: Step) -> RelativePose:
        """The pose after a step from this one."""
        now = self.pose @ step.motion
        covariance = propagate_covariance(self.covariance, (now - self.pose)[:3, 3])
        covariance += rotate_covariance(step.covariance, self.pose)
        return RelativePose(self.keyframe, now, covariance)


def continues(last: Keyframe, keyframe: Keyframe) -> bool:
    """Whether odometry has measured the motion between them."""
    step = last.step_covariance(keyframe.pose, keyframe.covariance)
    same_segment = keyframe.segment == last.segment and keyframe.start == last.start
    later = keyframe.stamp > last.stamp
    return same_segment and later and bool(np.linalg.eigvalsh(step)[0] > 0)
