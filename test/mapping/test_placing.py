"""Single views in simulated maps."""

import numpy as np
import pytest

from ffd_ros import Map, Mapper
from ffd_ros.cameras.poses import difference
from ffd_ros.mapping.recognition import Belief
from ffd_ros.registration.pose import register, rival_of

from .simulator import Site, at, circle


def map_of(path, site, poses):
    with Mapper(path) as mapper:
        for keyframe in site.tour(poses):
            mapper.add(keyframe)
    return Map(path)


@pytest.mark.parametrize("depths", [False, True])
def test_a_registration_is_within_its_covariance(depths):
    site, pose, squares = Site.wall(count=60), at(0.5, 0.8, -0.2, 0.3), []
    for _ in range(30):
        found = register(site.features(pose, depths), site.features(at(0, 0))).fit
        off = difference(found.pose, np.linalg.inv(at(0, 0)) @ pose)
        squares.append(off @ np.linalg.solve(found.covariance, off))
    assert 0.2 < np.mean(squares) < 6


def test_views_are_placed_in_the_first_keyframes_frame(ring, path):
    with Map(path) as place:
        for angle in (0.4, 2.2, 5.0):
            pose = at(3.5 * np.cos(angle), 3.5 * np.sin(angle), angle + 0.3, 0.4)
            found = place.place(ring.features(pose, depths=False))
            off = difference(found.pose, np.linalg.inv(circle(24)[0]) @ pose)
            assert np.abs(off).max() < 0.03
            assert 1e-3 < np.trace(found.covariance[:3, :3]) ** 0.5 < 0.1


def test_another_site_gets_no_answer(ring, path):
    with Map(path) as place:
        found = place.place(Site.ring(seed=1).features(circle(24)[3]))
    assert (found.pose, found.covariance, found.status) == (
        None,
        None,
        "nothing in view is in the map",
    )


def test_two_rooms_that_are_alike_get_no_answer_but_a_third_does(path):
    other = Site.wall(seed=1).moved(0, 40, 0)
    site = Site.wall() + Site.wall().moved(0, 20, 0) + other
    with map_of(path, site, [at(0, y) for y in (0, 20, 40)]) as place:
        assert "more than one place" in place.place(site.features(at(0, 20.3))).status
        assert place.place(site.features(at(0, 40.3))).pose[0, 3] == pytest.approx(-40.3, abs=0.05)


def test_a_poster_does_not_make_another_room_this_one(path):
    site, other = Site.wall(count=900), Site.wall(seed=1, count=900)
    poster, rest = (np.abs(each.points[:, 1:]).max(axis=1) < 1.1 for each in (site, other))
    with map_of(path, site, [at(0, 0)]) as place:
        found = place.place((site.only(poster) + other.only(~rest)).features(at(0, 0.1)))
    assert found.status == "a part of the view fits the map, but the rest does not"


def test_two_copies_of_a_pattern_are_rivals():
    tile = Site.wall(count=900).only(Site.wall(count=900).points[:, 1] < 0)
    both = tile + tile.moved(0, 3, 0)
    view = tile.features(at(0, 0.1))
    for site in (both, tile):
        keyframe = site.features(at(0, 0))
        assert bool(rival_of(view, keyframe, register(view, keyframe))) == (site is both)


def test_one_small_thing_gives_no_pose():
    site = Site.wall(count=4000)
    small = site.only(np.abs(site.points[:, 1:] - 0.4).max(axis=1) < 0.35)
    assert len(small.points) > 50
    assert register(small.features(at(0, 0.2)), site.features(at(0, 0))) is None


def test_a_part_that_is_not_joined_gives_no_pose(ring, path):
    other = Site.wall(seed=5)
    with map_of(path, other, [at(0, 0)]) as place:
        assert (len(place), len(place.main)) == (25, 24)
        assert "not joined" in place.place(other.features(at(0, 0.2))).status


def test_a_placements_covariance_is_along_the_first_keyframes_optical_axes(path):
    with map_of(path, Site.wall(), [at(0, 0)]) as place:
        of_height = Belief(0, at(0, 0), np.diag([0.0, 0, 1, 0, 0, 0]))
        found = place.placement(of_height, "")
    np.testing.assert_allclose(found.covariance, np.diag([0, 1, 0, 0, 0, 0]), atol=1e-12)
