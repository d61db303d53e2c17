"""The wheels' increments, residual and Jacobians, against plain versions and differences."""

import numpy as np
import pytest

from ffd_ros import DepthOdometry, MonoOdometry, Wheels
from ffd_ros.cameras.poses import exponential, floor_pose, inverted, make_pose, stepped
from ffd_ros.odometry.wheeled import factor
from ffd_ros.odometry.wheeled.travel import Travel

from .robots import MOUNTING, Drive, weaving

DRIVE = Drive(weaving, 6)
EXACT = DRIVE.samples(scale=1.0, turning=1.0, noise=0.0)


def numbers(increment):
    return np.array(increment[:3])


def true_motion(start, end):
    motion = MOUNTING @ inverted(DRIVE.camera(start)) @ DRIVE.camera(end) @ inverted(MOUNTING)
    return motion[0, 3], motion[1, 3], np.arctan2(motion[1, 0], motion[0, 0])


@pytest.mark.parametrize("origin", [(0, 0, 0), (500, -80, 3.0)], ids=["near", "far and wrapping"])
def test_an_increment_is_the_motion_between_any_two_moments(origin):
    poses = [floor_pose(*origin) @ floor_pose(*row[1:]) for row in EXACT]
    wheels = Wheels(MOUNTING)
    wheels.add(EXACT[:, 0], poses)
    wheels.collect(0.0)
    for start, end in np.sort(np.random.default_rng(0).uniform(0, 6, (20, 2))):
        found = Travel(wheels.samples).increment(start, end)
        np.testing.assert_allclose(numbers(found), true_motion(start, end), atol=2e-4)
        assert found.unknown <= 0.01


@pytest.mark.parametrize("jump", [(1.0, 0, 0), (0, 0, 0.6), (-30, 4, 2)])
def test_a_reset_counts_as_a_step_at_the_present_speed(jump):
    rows = EXACT.copy()
    origin = floor_pose(*rows[200, 1:]) @ floor_pose(*jump) @ inverted(floor_pose(*rows[200, 1:]))
    for row in rows[200:]:
        pose = origin @ floor_pose(*row[1:])
        row[1:] = pose[0, 3], pose[1, 3], np.arctan2(pose[1, 0], pose[0, 0])
    np.testing.assert_allclose(numbers(Travel(rows).increment(2, 4)), true_motion(2, 4), atol=5e-3)


def test_neither_a_cars_speed_nor_stamps_that_jitter_are_a_reset():
    stamps = np.arange(100) / 20
    rows = np.column_stack([stamps, 20 * stamps, 0 * stamps, 0 * stamps])
    rows[1:-1, 0] += np.random.default_rng(0).uniform(-0.024, 0.024, 98)
    assert Travel(rows).increment(0, stamps[-1]).x == pytest.approx(99)


def test_the_speed_carries_on_beyond_the_last_sample_but_not_across_a_gap():
    late = Travel(EXACT[EXACT[:, 0] <= 3.0])
    np.testing.assert_allclose(numbers(late.increment(2.5, 3.1)), true_motion(2.5, 3.1), atol=0.01)
    assert late.increment(2.5, 3.1).unknown == pytest.approx(0.1)
    assert late.increment(2.5, 3.6) is None
    holed = Travel(EXACT[np.abs(EXACT[:, 0] - 3) > 0.4])
    assert [bool(holed.increment(t, t + 1)) for t in (1.5, 2.5, 3.5)] == [True, False, True]
    assert Travel(EXACT[:1]).increment(-1, -0.9) is None


def residual_of(state, before, after):
    turning, curvature = np.exp(state[factor.TURNING]), state[factor.CURVATURE]
    increment = Travel(EXACT).increment(2, 3, turning, curvature)
    mounting = factor.refined_mounting(MOUNTING, state)
    return factor.wheel_residual(increment, state, mounting, before, after)


def test_the_jacobians_are_the_differences_and_free_of_the_world():
    state = 0.02 * factor.DEVIATIONS * np.random.default_rng(0).normal(size=factor.STATE)
    world = make_pose([0.4, -1, 2], [3, 1, -2])
    poses = world @ DRIVE.camera(2), world @ DRIVE.camera(3)
    found = residual_of(state, *poses)
    assert np.abs(found.errors).max() < 0.005
    for index, step in enumerate(1e-6 * np.eye(12)):
        moved = residual_of(state, stepped(poses[0], step[:6]), stepped(poses[1], step[6:]))
        slope = (moved.errors - found.errors) / 1e-6
        np.testing.assert_allclose(found.by_poses[:, index], slope, atol=3e-3)
    for index, step in enumerate(1e-6 * np.eye(factor.STATE)):
        slope = (residual_of(state + step, *poses).errors - found.errors) / 1e-6
        np.testing.assert_allclose(found.by_state[:, index], slope, atol=3e-3)
    elsewhere = exponential(np.arange(6.0))
    again = residual_of(state, elsewhere @ poses[0], elsewhere @ poses[1])
    np.testing.assert_allclose(again.errors, found.errors, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Wheels(np.zeros((4, 4))), ValueError, "all zeros"),
        (lambda: Wheels(np.eye(3)), ValueError, "4x4"),
        (lambda: Wheels(MOUNTING).add([0, 1], [0, 0, 0]), ValueError, "each stamp needs"),
        (lambda: DepthOdometry(Wheels(MOUNTING)), TypeError, "wheels=wheels"),
        (lambda: MonoOdometry(Wheels(MOUNTING)), TypeError, "wheels=wheels"),
        (lambda: DepthOdometry(wheels=MOUNTING), TypeError, "must be Wheels"),
        (MonoOdometry, TypeError, "an Imu or wheels"),
    ],
)
def test_a_mistaken_argument_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_absurd_samples_and_none_at_all_do_no_harm():
    wheels = Wheels(MOUNTING)
    wheels.add([], [])
    wheels.add([1.0, 2.0, 3.0], [[0, 0, 0], [np.nan, 0, 0], [1, 0, 0]])
    wheels.collect(3.0)
    assert wheels.samples[:, 0].tolist() == [1, 3]
