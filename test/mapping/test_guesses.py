"""An operator's initial pose, and another sensor's motion across a loss."""

import dataclasses

import numpy as np
import pytest

from ffd_ros import Mapper
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, inverted
from ffd_ros.mapping.relative_pose import Step
from ffd_ros.registration.features import Features

from .simulator import Site, at, circle

CLICK = np.diag([0.25, 0.25, 0.01, 0.01, 0.01, 0.0685])
LAP = circle(24)
START = BODY_FROM_OPTICAL @ inverted(LAP[0])


def error(mapper, true):
    return np.linalg.norm((mapper.belief.pose - true)[:3, 3])


@pytest.fixture
def twins(path):
    """Two rooms that look alike, at y = 0 and y = 8."""
    site = Site.wall() + Site.wall().moved(0, 8, 0)
    with Mapper(path) as mapper:
        for keyframe in site.tour([at(0, 0), at(0, 0.3), at(0, 4, np.pi), at(0, 8), at(0, 8.3)]):
            mapper.add(keyframe)
        assert (len(mapper.main), mapper.loops) == (len(mapper), 0)
    return site


@pytest.mark.parametrize("mode", ["localize", "map"])
@pytest.mark.parametrize("y", [0, 8])
def test_it_chooses_among_rooms_that_look_alike(path, twins, mode, y):
    first, second = twins.tour([at(0, y + 0.1), at(0.1, y + 0.1)], start=20)
    with Mapper(path, mode) as mapper:
        mapper.add(first)
        assert (mapper.belief, "more than one place" in mapper.status) == (None, True)
        mapper.suggest(at(0.4, y - 0.5, 0.2), CLICK)
        assert mapper.belief
        mapper.add(second)
        assert error(mapper, at(0.1, y + 0.1)) < 0.03
        assert (mapper.is_guessed, len(mapper.main)) == (False, len(mapper))


def test_it_moves_a_robot_that_was_placed_in_the_wrong_twin(path, twins):
    first, *later = twins.tour([at(0, 0.1)] * 3, start=20)
    with Mapper(path, "localize") as mapper:
        mapper.add(first)
        for y, keyframe in zip((0, 8), later, strict=True):
            mapper.suggest(at(0, y), CLICK)
            assert mapper.is_guessed  # since the last view may be of another time and place
            mapper.add(keyframe)
            assert error(mapper, at(0, y + 0.1)) < 0.03


@pytest.mark.parametrize("mode", ["localize", "map"])
def test_it_serves_while_nothing_is_recognised_and_then_gives_way(path, ring, mode):
    poses = [at(1, 0, np.pi), at(0.5, 0, np.pi), LAP[12]]
    ring.reach = 6.0  # so that nothing is seen from the middle
    first, second, third = ring.tour(poses, start=50)
    wrong = at(3, 5, 1.0)
    with Mapper(path, mode) as mapper:
        known = mapper.graph.poses.copy()
        mapper.add(first)
        mapper.suggest(wrong, CLICK)
        mapper.add(second)
        assert error(mapper, wrong @ inverted(poses[0]) @ poses[1]) < 1e-6
        assert ("initial pose" in mapper.status, len(mapper.main)) == (True, 24)
        mapper.add(third)
        assert error(mapper, START @ LAP[12]) < 0.05
        assert not mapper.is_guessed
        np.testing.assert_allclose(mapper.graph.poses[:24], known, atol=0.02)


def test_a_bridge_keeps_the_map_in_one_part(path):
    site = Site.ring()
    (before,), (after,) = site.tour(LAP[:1]), site.tour(LAP[9:10], start=9)
    with Mapper(path) as mapper:
        mapper.add(before)
        mapper.add(after, Step(inverted(LAP[0]) @ LAP[9], 0.01 * np.eye(6)))
        assert (len(mapper.main), error(mapper, START @ LAP[9]) < 1e-6) == (2, True)


def test_a_robot_that_stands_in_the_dark_adds_no_keyframes(path):
    with Mapper(path) as mapper:
        for keyframe in Site.wall().tour([at(0, 0)] * 6 + [at(0.4, 0), at(0.8, 0)]):
            blank = Features(keyframe.features.camera, keyframe.features.table[:0])
            mapper.add(dataclasses.replace(keyframe, features=blank))
        assert (len(mapper), error(mapper, at(0.8, 0)) < 1e-6) == (2, True)
