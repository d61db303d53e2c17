"""A pair or a depth camera with an IMU, sound or faulty, in the simulator."""

import functools

import numpy as np
import pytest

from ffd_ros.cameras.poses import difference, make_pose
from ffd_ros.odometry.inertial.extrapolation import extrapolate
from test.odometry.simulator import (
    ACCEL_BIAS,
    GRAVITY,
    GYRO_BIAS,
    MOUNTING,
    REAL_DRIFT,
    SITUATIONS,
    World,
    fed,
    readings,
    stand,
    walk,
)

HAND = SITUATIONS["a hand-held pair"]


def worst(world, results):
    return max(np.linalg.norm(world.error(result.estimate)[:3]) for result in results)


def said(results):
    return {each for result in results for each in result.faults + result.warnings}


@pytest.mark.parametrize("situation", SITUATIONS)
def test_biases_and_gravity_are_learnt_and_every_frame_has_a_pose(situation):
    own = SITUATIONS[situation]
    world = World(**own, imu=fed(*readings(own["path"], 10)))
    results = world.run(10)
    state = results[-1].estimate.inertial
    assert worst(world, results) < 0.002 * np.linalg.norm(world.path(10)[:3, 3]) + 0.005
    assert state.trusted
    assert np.abs(state.gyro_bias - GYRO_BIAS).max() < 1e-3
    assert np.abs(state.accel_bias - ACCEL_BIAS).max() < 0.1
    assert np.abs(state.gravity - world.path(0)[:3, :3].T @ GRAVITY).max() < 0.1
    assert not said(results)


def test_a_time_offset_and_a_mounting_measured_by_hand_are_refined():
    stamps, gyro, accel = readings(walk, 12)
    rough = make_pose([0.03, -0.02, 0.03], np.zeros(3)) @ MOUNTING
    results = World(**HAND, imu=fed(stamps + 0.03, gyro, accel, rough)).run(12)
    state = results[-1].estimate.inertial
    assert state.time_offset == pytest.approx(0.03, abs=0.002)
    assert np.abs(difference(state.mounting, MOUNTING)[3:]).max() < 0.005
    assert not said(results)


def test_standing_teaches_no_time_offset_and_does_not_drift():
    world = World(**HAND | {"path": stand}, loss=0.002, imu=fed(*readings(stand, 40)))
    results = world.run(40)
    assert abs(results[-1].estimate.inertial.time_offset) < 0.001
    assert worst(world, results) < 0.003


def test_a_second_of_darkness_has_poses_and_a_covariance_that_covers_them():
    world = World(**HAND, imu=fed(*readings(walk, 8)), dark=(5, 6))
    results = world.run(8)
    deviations = [np.trace(result.estimate.covariance[:3, :3]) ** 0.5 for result in results]
    assert worst(world, results) < min(0.05, 3 * deviations[-1])
    assert deviations[60] > deviations[55] > deviations[51]
    assert "by the IMU alone" in results[55].summary


def test_long_darkness_ends_the_poses_before_they_fly_off():
    world = World(**HAND, imu=fed(*readings(walk, 14)), dark=(4, 12))
    results = world.run(14)
    assert not any(result.estimate for result in results[70:120])
    assert np.linalg.norm(world.error(results[-1].estimate)[:3]) < 3 * np.sqrt(
        np.trace(results[-1].estimate.covariance[:3, :3])
    )


def test_a_lorry_that_fills_all_of_the_view_does_not_move_the_camera():
    def seen(time):
        return make_pose(np.zeros(3), (0.5 * np.clip(time - 4, 0, 1) ** 2, 0, 0))

    world = World(**HAND | {"path": seen}, imu=fed(*readings(stand, 5)))
    results = world.run(5)
    assert np.linalg.norm(results[-1].estimate.pose[:3, 3]) < 0.05
    assert "all that is in view seems to move" in " ".join(each.summary for each in results)


def test_an_imu_that_comes_and_goes_costs_no_frame():
    world = World(**HAND)
    results = world.run(2)
    for start, imu in ((2.1, fed(*readings(walk, 7))), (6.1, None)):
        world.odometry.imu = imu
        results += world.run(3.9, world.odometry, start)
    assert [bool(each.estimate.inertial) for each in results[20::40]] == [False, True, False]
    assert worst(world, results) < 0.01
    assert np.trace(results[-1].estimate.covariance[:3, :3]) < 0.1**2


def late_and_filtered(stamps, gyro, accel):
    """As a car's: 100 samples a second, each the mean of 100 ms, and stamped at the end of that."""
    columns = [np.convolve(each, np.ones(21) / 21, "valid") for each in np.hstack([gyro, accel]).T]
    return stamps[20::2], *np.hsplit(np.array(columns).T[::2], 2)


def jittered(stamps, gyro, accel):
    return stamps + np.random.default_rng(0).normal(0, 0.003, len(stamps)), gyro, accel


def holed(stamps, gyro, accel):
    return tuple(each[stamps % 1.3 > 0.2] for each in (stamps, gyro, accel))


def shaken(stamps, gyro, accel):
    errors = np.random.default_rng(0).normal(size=(2, *gyro.shape))
    return stamps, gyro + 0.08 * errors[0], accel + 2 * errors[1]


@functools.cache
def worst_without_imu(situation, seed):
    world = World(**SITUATIONS[situation], drift=REAL_DRIFT, seed=seed)
    return worst(world, world.run(8))


@pytest.mark.parametrize("situation", ["a car's pair", "a hand-held pair"])
@pytest.mark.parametrize("flaw", [late_and_filtered, jittered, holed, shaken])
def test_a_poor_imu_is_used_and_does_no_harm(situation, flaw):
    own, errors = SITUATIONS[situation], 0
    for seed in range(3):
        imu = fed(*flaw(*readings(own["path"], 8, seed)))
        world = World(**own, drift=REAL_DRIFT, seed=seed, imu=imu)
        errors += worst(world, results := world.run(8))
        assert not said(results)
    way = np.linalg.norm(own["path"](8)[:3, 3])
    assert errors < 1.1 * sum(worst_without_imu(situation, seed) + 1e-4 * way for seed in range(3))


def without_gravity(stamps, gyro, accel):
    turns = np.array([(walk(stamp) @ np.linalg.inv(MOUNTING))[:3, :3] for stamp in stamps])
    return fed(stamps, gyro, accel + GRAVITY @ turns)


FAULTS = {
    "degrees a second": lambda t, w, a: fed(t, np.degrees(w), a),
    "read in g": lambda t, w, a: fed(t, w, a / 9.81),
    "does not feel gravity": without_gravity,
    "must read 9.81 at rest": lambda t, w, a: fed(t, w, a * 11.5 / 9.81),
    "check its mounting": lambda t, w, a: fed(t, w, a, np.linalg.inv(MOUNTING)),
    "its axes": lambda t, w, a: fed(t, w[:, [1, 0, 2]], a[:, [1, 0, 2]]),
    "another clock": lambda t, w, a: fed(t + 1000, w, a),
    "clock": lambda t, w, a: fed(t - 1.6, w, a),
    "have stopped": lambda t, w, a: fed(t[:500], w[:500], a[:500]),
    "no samples": lambda t, w, a: fed(t[:0], w[:0], a[:0]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_imu_is_named_within_seconds_and_the_pair_goes_on(words):
    world = World(**HAND, imu=FAULTS[words](*readings(walk, 8)))
    results = world.run(8)
    assert all(words in result.status for result in results[40:])
    assert not any(result.faults for result in results)
    assert results[-1].estimate.inertial is None
    assert worst(world, results) < 0.02


@pytest.mark.parametrize(
    ("sensor", "rows", "value"),
    [
        (1, 1245, 35.0),
        (1, 1290, 35.0),
        (1, 1290, 1e200),
        (2, 1290, 1500.0),
        (1, np.s_[1100:], None),
        (2, np.s_[1100:], None),
        (2, np.s_[1500:], None),
    ],
)
def test_a_trusted_imu_that_spikes_or_freezes_does_not_overrule_the_images(sensor, rows, value):
    samples = readings(walk, 12)
    samples[sensor][rows] = value or samples[sensor][rows][0]
    world = World(**HAND, imu=fed(*samples))
    assert worst(world, world.run(12)) < 0.03


def test_an_estimate_is_carried_on_by_later_samples_for_half_a_second():
    world = World(**HAND, imu=fed(*readings(walk, 7)))
    estimate = world.run(5)[-1].estimate
    later = extrapolate(estimate, world.imu.between(4.9, 5.2))
    assert later.stamp == pytest.approx(5.2, abs=0.01)
    assert np.abs(world.error(later)).max() < 0.01
    now, next_ = (walk(later.stamp + shift) for shift in (0, 1e-4))
    twist = difference(next_, now).reshape(2, 3) @ now[:3, :3] / 1e-4
    assert np.abs(later.velocity - twist.ravel()).max() < 0.03
    assert np.trace(later.covariance) > np.trace(estimate.covariance)
    assert extrapolate(estimate, world.imu.between(4.9, 5.8)) is None
