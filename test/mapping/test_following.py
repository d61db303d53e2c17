"""A simulated odometry's keyframes: loops, laps, new starts and a robot that is carried."""

import dataclasses

import numpy as np
import pytest

from ffd_ros import Map, Mapper
from ffd_ros.cameras.poses import difference, make_pose

from .simulator import Site, at, circle

DRIFT = 0.002, 0, 0, 0, 0, 0.003
LAP = circle(24)


def errors(mapper, keyframes, truth):
    """Of each keyframe's pose when it came, in a map that began at LAP[0]; NaN if it had none."""
    found = []
    for keyframe, pose in zip(keyframes, truth, strict=True):
        mapper.add(keyframe)
        own = mapper.belief and LAP[0] @ mapper.world @ mapper.belief.pose
        found.append(np.nan if own is None else np.linalg.norm(difference(own, pose)[:3]))
    return np.array(found)


def test_a_loop_takes_the_drift_out_and_is_saved(path):
    with Mapper(path) as mapper:
        live = errors(mapper, Site.ring().tour(LAP, DRIFT), LAP)
    assert (live.max() > 0.3, live[-1] < 0.03, mapper.loops > 0) == (True, True, True)
    with Map(path) as place:
        poses = LAP[0] @ np.array(list(place.trajectory().values()))
    assert np.abs(poses - LAP).max() < 0.06


def test_a_loop_that_odometry_fits_moves_nothing(ring, path):
    with Map(path) as place:
        assert place.main_edges["loop"].any()
        poses = LAP[0] @ np.array(list(place.trajectory().values()))
    np.testing.assert_allclose(poses, LAP, atol=1e-9)


def test_further_laps_add_neither_keyframes_nor_error(path):
    truth = circle(24, laps=4)
    with Mapper(path) as mapper:
        live = errors(mapper, Site.ring().tour(truth, DRIFT), truth)
    assert len(mapper) <= 26
    assert live[24:].max() < 0.1


def test_with_gravity_the_graph_stays_level_without_any_loop(path):
    truth, tilted = LAP[:18], make_pose([0.3, 0.2, 0], [0, 0, 0]) @ at(0, 0)
    with Mapper(path) as mapper:
        errors(
            mapper,
            Site.ring().tour(truth, (0, 0, 0, 0.004, 0, 0), level=True, origin=tilted),
            truth,
        )
    assert np.abs(mapper.graph.poses[:, 2, :3] - (0, -1, 0)).max() < 0.035


def test_a_room_like_the_first_is_no_loop_and_is_not_taken_for_it(path):
    site = Site.wall() + Site.wall().moved(0, 12, 0) + Site.wall(seed=1).moved(0, 6, 0)
    truth = [LAP[0] @ np.linalg.inv(at(0, 0)) @ at(0, y) for y in range(13)]
    with Mapper(path) as mapper:
        live = errors(mapper, site.tour([at(0, y) for y in range(13)]), truth)
    assert (mapper.loops, live.max() < 0.05) == (0, True)


@pytest.mark.parametrize("mode", ["map", "localize"])
def test_there_is_no_pose_until_the_place_is_known_and_then_odometry_carries_it(ring, path, mode):
    truth = [at(0, 0, 1.0, z) for z in (30, 31)] + [LAP[4], at(0, 0, 1.0, 10)]
    with Mapper(path, mode) as mapper:
        live = errors(mapper, (ring + Site.wall(3).moved(0, 0, 30)).tour(truth), truth)
        assert mapper.status == "by odometry alone"
    assert np.isnan(live[:2]).all()
    assert live[2:].max() < 0.1
    assert len(mapper.main) == len(mapper) == (28 if mode == "map" else 24)


@pytest.mark.parametrize("mode", ["map", "localize"])
def test_it_bears_a_reset_of_odometry(ring, path, mode):
    first, second = LAP[2:5], LAP[14:17]
    with Mapper(path, mode) as mapper:
        keyframes = [*ring.tour(first), *ring.tour(second, start=10)]
        assert errors(mapper, keyframes, first + second).max() < 0.03
    assert len(mapper) == 24


@pytest.mark.parametrize("mode", ["map", "localize"])
def test_a_robot_that_is_carried_while_odometry_notices_nothing_finds_itself(ring, path, mode):
    truth = LAP[2:4] + LAP[14:17]
    pairs = zip(ring.tour(LAP[2:7]), truth, strict=True)
    keyframes = [dataclasses.replace(each, features=ring.features(pose)) for each, pose in pairs]
    with Mapper(path, mode) as mapper:
        assert errors(mapper, keyframes, truth).max() < 0.03
        assert np.abs(LAP[0] @ mapper.world @ mapper.graph.poses[:24] - LAP).max() < 0.01


def test_a_slip_that_odometry_missed_is_mended_once_the_camera_has_moved_on(ring, path):
    believed = [LAP[2], LAP[2], LAP[2], LAP[3], LAP[4]]
    truth = [LAP[2]] + [make_pose([0, 0, 0], [0, 0, 0.8]) @ pose for pose in believed[1:]]
    pairs = zip(ring.tour(believed), truth, strict=True)
    keyframes = [dataclasses.replace(each, features=ring.features(pose)) for each, pose in pairs]
    with Mapper(path, "localize") as mapper:
        assert np.round(errors(mapper, keyframes, truth), 1).tolist() == [0, 0.8, 0.8, 0, 0]


def test_keyframes_that_get_lost_on_the_way_are_bridged(path):
    with Mapper(path) as mapper:
        live = errors(mapper, list(Site.ring().tour(LAP))[:13:6], LAP[:13:6])
    assert live.max() < 1e-6
    assert mapper.graph.edges["covariance"][0, 5, 5] == pytest.approx(6 * 0.003**2)


def test_a_later_tour_extends_a_map_and_leaves_its_origin(path):
    site = Site.ring()
    with Mapper(path) as mapper:
        errors(mapper, site.tour(LAP[:4]), LAP[:4])
    with Mapper(path) as mapper:
        back = LAP[14:1:-1]
        live = errors(mapper, site.tour(back, start=100), back)
    assert np.isnan(live[:6]).all()
    assert live[-1] < 0.05
    with Map(path) as place:
        assert np.abs(LAP[0] @ place.trajectory()[100 * 10**9] - LAP[14]).max() < 0.15


def test_a_reset_is_noticed_even_if_its_first_keyframe_is_lost(path):
    site = Site.ring()
    with Mapper(path) as mapper:
        for keyframe in (*site.tour(LAP[:1]), *list(site.tour(LAP[11:14], start=5))[1:]):
            mapper.add(keyframe)
        assert (mapper.belief, mapper.graph.parts.tolist()) == (None, [0, 1, 1])


def test_the_frame_is_that_of_the_largest_part_only_on_request(path):
    with Mapper(path) as mapper:
        for keyframe in (*Site.wall(7).tour([at(0, 0)]), *Site.ring().tour(LAP[:3], start=5)):
            mapper.add(keyframe)
        assert (mapper.belief, mapper.main.tolist()) == (None, [0])
        mapper.prefer_largest_part()
    with Map(path) as place:
        assert place.main.tolist() == [1, 2, 3]


def test_a_part_that_is_not_joined_does_not_take_the_place_away(path):
    here, there = Site.wall(), Site.wall(seed=1).moved(0, 20, 0)
    for site, pose in ((here, at(0, 0)), (there, at(0, 20))):
        with Mapper(path) as mapper:
            mapper.add(next(site.tour([pose])))
    with Mapper(path, "localize") as mapper:
        for keyframe in (here + there).tour([at(0, y) for y in (0, 10, 20)]):
            mapper.add(keyframe)
        assert np.abs(mapper.belief.pose - at(0, 20)).max() < 0.2


def test_a_room_like_the_first_is_no_loop_after_a_detour_either(path):
    site = Site.wall() + Site.wall().moved(0, 12, 0)
    with Mapper(path) as mapper:
        for keyframe in site.tour([at(0, y) for y in (0, 40, 19, 12)]):
            mapper.add(keyframe)
    assert mapper.loops == 0
    assert np.abs(mapper.belief.pose - at(0, 12)).max() < 0.05


def test_a_false_loop_is_outvoted_when_the_true_place_is_seen(path):
    site, truth = Site.ring(), circle(24, laps=1.25)
    keyframes = list(site.tour(truth))
    for index in (22, 23):  # all that is in view has been moved, by what odometry might have erred
        moved = site.moved(0, 0, 0.3).features(truth[index])
        keyframes[index] = dataclasses.replace(keyframes[index], features=moved)
    with Mapper(path) as mapper:
        live = errors(mapper, keyframes, truth)
    assert live[22:24].max() > 0.2
    assert live[-3:].max() < 0.05
    with Map(path) as place:
        assert place.graph.outvoted.any()
        assert np.abs(LAP[0] @ place.world @ place.graph.poses[:21] - LAP[:21]).max() < 0.05
