"""The camera's pose between sights of the map."""

import dataclasses

import numpy as np

from ffd_ros.cameras.poses import make_pose
from ffd_ros.mapping.graph import PoseGraph
from ffd_ros.mapping.recognition import Belief
from ffd_ros.mapping.relative_pose import RelativePose, Step, continues

from .simulator import Site, at


def test_odometrys_doubt_of_height_is_along_a_level_keyframes_y():
    (last,) = Site.wall().tour([at(0, 0)])
    relative = RelativePose(0, np.eye(4), np.zeros((6, 6)))
    moved = relative.moved_on(Step.since(last, last.pose, np.diag([0.0, 0, 1, 0, 0, 0])))
    np.testing.assert_allclose(moved.covariance, np.diag([0, 1, 0, 0, 0, 0]), atol=1e-12)


def test_a_sight_and_a_prior_are_weighed_by_their_covariances():
    graph = PoseGraph()
    graph.add_keyframe(np.eye(4), np.zeros(3), 0)
    prior = RelativePose(0, make_pose([0, 0, 0], [1, 0, 0]), 3 * np.eye(6))
    both = RelativePose.of(graph, Belief(0, np.eye(4), np.eye(6)), prior)
    np.testing.assert_allclose(both.pose[:3, 3], [0.25, 0, 0], atol=1e-12)
    np.testing.assert_allclose(both.covariance, 0.75 * np.eye(6), atol=1e-12)


def test_a_stamp_that_repeats_or_goes_back_does_not_continue_odometry():
    first, second = Site.wall().tour([at(0, 0), at(0, 1)], start=5)
    later = [dataclasses.replace(second, stamp=seconds * 10**9) for seconds in (6, 5, 4)]
    assert [continues(first, each) for each in later] == [True, False, False]
