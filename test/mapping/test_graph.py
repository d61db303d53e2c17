import numpy as np
import pytest
from scipy.optimize import least_squares

from ffd_ros.cameras.poses import difference, make_pose, stepped
from ffd_ros.mapping import graph as module
from ffd_ros.mapping.graph import EDGE_DTYPE, PoseGraph

from .simulator import circle

DEVIATIONS = np.array([0.01, 0.03, 0.02, 0.004, 0.01, 0.002])


def chain(truth, random, loop=True, level=False):
    """Noisy edges between neighbours, and the poses that they add up to."""
    graph = PoseGraph()
    for number, true in enumerate(truth):
        motion = stepped(np.linalg.inv(truth[number - 1]) @ true, random.normal(0, DEVIATIONS))
        graph.add_keyframe(graph.poses[-1] @ motion if number else true, -true[2, :3] * level, 0)
        if number:
            graph.add_edge(edge(number - 1, number, motion, loop), 0)
    return graph


def edge(first, second, motion, loop=True):
    return np.array((first, second, loop, motion, np.diag(DEVIATIONS**2)), EDGE_DTYPE)


def test_the_optimum_is_that_of_a_general_solver():
    truth = circle(8)
    graph = chain(truth, np.random.default_rng(0))
    graph.add_edge(edge(0, 7, np.linalg.inv(truth[0]) @ truth[7]), 0)
    start = graph.poses.copy()

    def poses(steps):
        return [start[0], *map(stepped, start[1:], steps.reshape(-1, 6))]

    def residuals(steps):
        own = poses(steps)
        offs = [difference(np.linalg.inv(own[a]) @ own[b], m) for a, b, _, m, _ in graph.edges]
        return (offs / DEVIATIONS).ravel()

    expected = poses(least_squares(residuals, np.zeros(42)).x)
    graph.optimise()
    assert np.abs(start - expected).max() > 0.03
    assert np.abs(graph.poses - expected).max() < 1e-3


def test_a_loop_that_is_off_by_a_radian_is_closed():
    truth = circle(60)
    graph = chain(truth, np.random.default_rng(0))
    for index in range(59):
        graph.edges["motion"][index] = graph.edges["motion"][index] @ make_pose(
            [0, 0.017, 0], [0] * 3
        )
        graph.poses[index + 1] = graph.poses[index] @ graph.edges["motion"][index]
    graph.add_edge(edge(0, 59, np.linalg.inv(truth[0]) @ truth[59]), 0)
    assert np.abs(graph.poses - truth).max() > 2
    graph.optimise()
    assert np.abs(graph.poses - truth).max() < 0.5


def test_a_paths_covariance_is_that_of_its_errors_in_both_directions():
    truth, random = circle(6, laps=0.7), np.random.default_rng(0)
    graphs = [chain(truth, random) for _ in range(300)]
    for source, target in ((0, 3), (3, 1)):
        own = [truth[source] @ np.linalg.inv(g.poses[source]) @ g.poses[target] for g in graphs]
        errors = np.array([difference(pose, truth[target]) for pose in own])
        root = np.linalg.cholesky(graphs[0].covariance(source, target))
        assert np.abs(np.cov(np.linalg.solve(root, errors.T)) - np.eye(6)).max() < 0.3


@pytest.mark.parametrize("tilt", [0.0, 0.5, np.pi])
def test_gravity_levels_a_graph_about_its_first_keyframe(tilt):
    truth = circle(40)
    graph = chain(truth, np.random.default_rng(1), level=True)
    graph.poses = make_pose([tilt, 0, 0], [0, 0, 0]) @ graph.poses
    graph.optimise()
    downs = np.einsum("nij,nj->ni", graph.poses[:, :3, :3], graph.downs)
    assert np.abs(downs - module.DOWN).max() < 0.02
    assert np.abs(graph.poses[0, :3, 3] - truth[0][:3, 3]).max() < 1e-6


@pytest.mark.parametrize(("kept", "ends"), [(0, (1, 3)), (2, (1, 3)), (0, (3, 1)), (2, (3, 1))])
def test_joining_two_parts_moves_the_one_that_is_not_kept(kept, ends):
    graph, truth, far = PoseGraph(), circle(4), make_pose([1, 2, 0], [5, 6, 7])
    for number, pose in enumerate(truth):
        own = number // 2 * 2
        graph.add_keyframe(pose if own == kept else far @ pose, np.zeros(3), own)
    graph.add_edge(edge(*ends, np.linalg.inv(truth[ends[0]]) @ truth[ends[1]]), kept)
    assert graph.parts.tolist() == [kept] * 4
    np.testing.assert_allclose(graph.poses, truth, atol=1e-9)


def false_loop(truth, first, second):
    elsewhere = stepped(truth[second], np.array([0.9, 0.6, 0, 0, 0, 0.1]))
    return edge(first, second, np.linalg.inv(truth[first]) @ elsewhere)


@pytest.mark.parametrize("true_loops", [[(1, 38)], [(0, 39), (1, 38)], [(0, 39), (4, 30), (2, 38)]])
def test_a_false_loop_is_outvoted_by_later_ones(true_loops):
    truth = circle(40)
    graph = chain(truth, np.random.default_rng(0), loop=False)
    for first in (0, 1):
        graph.add_edge(false_loop(truth, first, 36), 0)
    graph.optimise()
    assert not graph.outvoted.any()
    assert np.abs(graph.poses - truth).max() > 0.7
    for first, second in true_loops:
        graph.add_edge(edge(first, second, np.linalg.inv(truth[first]) @ truth[second]), 0)
    graph.optimise()
    assert graph.edges["second"][graph.outvoted].tolist() == [36, 36]
    assert np.abs(graph.poses - truth).max() < 0.4
    assert graph.distances(0)[36] > graph.distances(0)[37]  # paths go round it


def test_a_loop_that_alone_joins_two_parts_is_never_outvoted():
    truth = circle(40)
    graph = chain(truth, np.random.default_rng(0), loop=False)
    graph.edges["loop"][34] = True
    for first, second in ((0, 30), (1, 31)):
        graph.add_edge(edge(first, second, np.linalg.inv(truth[first]) @ truth[second]), 0)
    graph.add_edge(false_loop(truth, 2, 29), 0)
    graph.optimise()
    assert graph.edges["second"][graph.outvoted].tolist() == [29]


def test_loops_that_contradict_each_other_stay_if_nothing_else_places_their_keyframe():
    graph = PoseGraph()
    for place in ((0, 0, 0), (1, 0, 0), (0.5, 1, 0)):
        graph.add_keyframe(make_pose((0, 0, 0), place), np.zeros(3), 0)
    for first, second, way in ((0, 1, (1, 0, 0)), (0, 2, (0.5, 1, 0)), (1, 2, (-0.2, 1, 0))):
        graph.add_edge(edge(first, second, make_pose((0, 0, 0), way), loop=second == 2), 0)
    graph.optimise()
    assert 0.55 < graph.poses[2, 0, 3] < 0.75
