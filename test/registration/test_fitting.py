import numpy as np
import pytest

from ffd_ros.cameras.poses import difference, make_pose, stepped
from ffd_ros.registration.fitting import Fit, SharedPoints, fit_pose, linearise
from ffd_ros.registration.pose import seen_from

POSE = make_pose((0.1, -0.2, 0.05), (0.5, -0.1, 0.3))


def seen(points, pose, focal):
    return seen_from(points, pose)[0] * (1 + focal, 1 + focal, 1)


def shared_points(focal=0.0, nearest=0.6, count=80):
    random = np.random.default_rng(0)
    points = random.uniform((-0.6, -0.4, 0.2), (0.6, 0.4, nearest), (count, 3))
    deviations = random.uniform(5e-4, 1e-3, (2, count, 3))
    in_view = seen(points, POSE, focal) + random.normal(0, deviations[0])
    in_view[::2, 2] = deviations[0, ::2, 2] = np.nan
    return SharedPoints(in_view, deviations[0], points, deviations[1])


def test_the_equations_are_those_of_numerical_derivatives():
    shared, focal, step = shared_points(0.03), 0.031, 1e-6
    points, at = shared.in_keyframe, seen(shared.in_keyframe, POSE, focal)
    moved = [seen(points, stepped(POSE, step * way), focal) for way in np.eye(6)]
    jacobians = (
        np.stack([*moved, seen(points, POSE, focal + step)], axis=2) - at[..., None]
    ) / step
    by_point = (
        np.stack([seen(points + step * way, POSE, focal) - at for way in np.eye(3)], 2) / step
    )
    expected, squares = np.zeros((8, 8)), []
    for index, residual in enumerate(shared.in_view - at):
        rows = np.isfinite(residual)
        spread = by_point[index, rows] * shared.keyframe_deviations[index]
        weights = np.linalg.inv(
            spread @ spread.T + np.diag(shared.view_deviations[index, rows] ** 2)
        )
        squares.append(residual[rows] @ weights @ residual[rows])
        both = np.column_stack([jacobians[index], residual])[rows]
        expected += both.T @ weights @ both / (1 + squares[-1] / 6) * (squares[-1] < 2)
    found, system = linearise(shared, POSE, focal, limit=2.0)
    np.testing.assert_allclose(found, squares, rtol=1e-4)
    np.testing.assert_allclose(system, expected, rtol=2e-3, atol=1e-6 * expected.max())
    assert 10 < np.count_nonzero(found < 2) < 70


def test_a_point_behind_the_view_never_fits():
    shared = shared_points()
    assert np.isinf(linearise(shared, make_pose((0, 0, 0), (0, 0, 9)), 0.0, 1e9)[0]).all()


def test_a_scene_in_depth_tells_the_focal_length():
    fit = fit_pose(shared_points(0.01), Fit.guessed(POSE), focal_prior=0.03)
    assert fit.focal_error == pytest.approx(0.01, abs=0.003)
    assert np.abs(difference(fit.pose, POSE)).max() < 0.01


def test_a_wall_seen_head_on_does_not_and_the_covariance_says_so():
    points = np.random.default_rng(0).uniform((-0.6, -0.4, 0.25), (0.6, 0.4, 0.25), (80, 3))
    deviations = np.full((80, 3), 1e-3)
    shared = SharedPoints(points * (1, 1, np.nan), deviations, points, deviations)
    free, held = (fit_pose(shared, Fit.guessed(np.eye(4)), prior) for prior in (0.03, 0.0))
    assert np.sqrt(free.covariance[2, 2]) == pytest.approx(0.03 * 4, rel=0.05)
    assert np.sqrt(held.covariance[2, 2]) < 0.01
