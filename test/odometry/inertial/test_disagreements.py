"""Who is believed when the IMU and the images part, and what is kept when one of them fails."""

import dataclasses
import itertools

import numpy as np
import pytest

from ffd_ros.cameras.poses import StampedPose, make_pose
from ffd_ros.odometry.estimation import residuals
from ffd_ros.odometry.estimation.residuals import POSE
from ffd_ros.odometry.inertial import start
from ffd_ros.odometry.inertial.factor import ACCEL_BIAS, DOWN, VELOCITY
from ffd_ros.odometry.inertial.model import InertialModel, InertialReckoning
from ffd_ros.odometry.inertial.turns import Turn, find_time_offset
from test.odometry.inertial.test_one_camera import run
from test.odometry.inertial.test_with_depths import HAND, said, worst
from test.odometry.simulator import (
    GRAVITY,
    REAL_DRIFT,
    World,
    eased,
    fed,
    readings,
    walk,
)


def deviation(estimate, part=slice(0, 3)):
    return np.trace(estimate.covariance[part, part]) ** 0.5


def stopping(time):
    return walk(time - eased(time, 3))


@pytest.mark.parametrize(("speed", "seconds"), [(1.0, 3), (-0.5, 12), (2.0, 2)])
@pytest.mark.parametrize("seed", range(2))
def test_a_ride_in_a_lift_is_named_and_the_covariance_covers_it(speed, seconds, seed):
    def true(time):
        risen = speed * (eased(time, 6) - eased(time, 6 + seconds))
        return make_pose(np.zeros(3), -risen * GRAVITY / 9.81) @ stopping(time)

    end = 6 + seconds + 6
    world = World(**HAND | {"path": stopping}, seed=seed, imu=fed(*readings(true, end, seed)))
    results = world.run(end)
    last = results[-1].estimate
    assert "in a lift" in " ".join(said(results[60:100]))
    assert not said(results[:60] + results[-10:])
    assert 0.5 < np.linalg.norm((last.pose - true(end))[:3, 3]) / deviation(last) < 2
    assert last.segment == 0


@pytest.mark.parametrize("spike", [30, 300])
def test_a_shock_is_no_dispute(spike):
    stamps, gyro, accel = readings(walk, 10)
    accel[stamps.searchsorted(4.02), 0] += 1.2 * spike
    results = World(**HAND, imu=fed(stamps, gyro, accel)).run(10)
    assert not said(results)
    assert deviation(results[-1].estimate) < 0.1


def with_a_fault(world, began, seconds, end):
    results = world.run(began - 0.1)
    world.ambiguous = True
    results += world.run(seconds - 0.1, world.odometry, began)
    world.ambiguous = False
    return results + world.run(end - began - seconds, world.odometry, began + seconds)


def test_the_imus_state_outlasts_an_ambiguous_frame():
    world = World(**HAND, imu=fed(*readings(walk, 8)), dark=(5.3, 6.3))
    assert worst(world, with_a_fault(world, 5, 0.1, 8)) < 0.03


@pytest.mark.parametrize("mono", [False, True])
def test_what_the_imu_knew_during_a_fault_of_the_camera_counts(mono):
    def last(seconds):
        world = World(**HAND, mono=mono, imu=fed(*readings(walk, 12)))
        return with_a_fault(world, 6, seconds, 12)[-1].estimate

    sound, faulty = last(0.1), last(1.5)
    assert deviation(sound) < deviation(faulty) < deviation(sound) + 0.15
    assert deviation(faulty, slice(3, 6)) < 0.03


def test_after_a_restart_one_camera_has_the_turn_that_the_gyroscope_knew():
    results, errors, deviations = run(walk, 30, dark=(5, 9))
    assert results[-1].estimate.segment == 1
    assert deviation(results[-1].estimate, slice(3, 6)) < 0.1
    assert errors[-1] < 3 * deviations[-1] < 10


@pytest.mark.parametrize("gap", [0.5, 1.6, 4.0])
def test_one_camera_bridges_a_gap_in_the_samples_by_its_tracks(gap):
    samples = readings(walk, 16)
    kept = (samples[0] < 6) | (samples[0] > 6 + gap)
    results, errors, deviations = run(walk, 16, fed(*(each[kept] for each in samples)))
    assert all(result.estimate for result in results[20:])
    assert (results[-1].estimate.segment, results[-1].estimate.inertial.trusted) == (0, True)
    assert errors[-1] < min(0.25, 3 * deviations[-1])


def test_one_camera_does_not_go_without_its_imu_for_ever():
    results, _, _ = run(walk, 16, fed(*readings(walk, 3)))
    assert (bool(results[100].estimate), results[-1].estimate) == (True, None)
    assert all("have stopped" in result.status for result in results[45:])


@pytest.mark.parametrize("mono", [False, True])
@pytest.mark.parametrize("early", [0.2, 0.45, 1.0, -0.3])
def test_images_that_are_stamped_early_or_late_get_their_offset_from_the_turns(mono, early):
    stamps, gyro, accel = readings(walk, 12)
    results = World(**HAND, mono=mono, imu=fed(stamps + early, gyro, accel)).run(11)
    assert results[-1].estimate.inertial.time_offset == pytest.approx(early, abs=0.005)
    assert not said(results[60:])


@pytest.mark.parametrize("mono", [False, True])
def test_a_presets_inflated_noise_does_not_cost_a_good_imu(mono):
    imu = fed(*readings(walk, 8))
    imu.calibration = dataclasses.replace(imu.calibration, gyro_noise=0.19, accel_noise=0.19)
    results = World(**HAND, mono=mono, imu=imu).run(8)
    assert (results[-1].estimate.inertial.trusted, said(results)) == (True, set())


def test_one_camera_in_a_car_says_that_it_waits_for_tracks_and_not_for_motion():
    def path(time):
        return make_pose(np.zeros(3), (0, 0, 20 * time))

    results = World(path, (4.0, 20.0), mono=True, loss=0.3, imu=fed(*readings(path, 3))).run(3)
    assert {result.summary for result in results[3:]} == {
        "waiting for 25 tracks that last a second"
    }


def town(time):
    """A car that changes its speed, and takes a corner every ten seconds."""
    way = 7 * time + 3 * np.sin(0.6 * time)
    heading = 0.04 * way + 0.45 * np.sin(0.09 * way)
    turn = 0.006 * np.sin(4 * time), heading, 0.005 * np.sin(3 * time)
    along = np.linspace(0, way, 200)
    headings = 0.04 * along + 0.45 * np.sin(0.09 * along)
    steps = np.array([np.sin(headings), 0 * along, np.cos(headings)])
    return make_pose(turn, (steps[:, 1:] + steps[:, :-1]).mean(axis=1) / 2 * way)


@pytest.mark.parametrize("seed", range(2))
def test_one_camera_on_a_car_keeps_its_scale_through_turns_with_a_lens_that_is_a_little_off(seed):
    errors = np.zeros(10)
    errors[[residuals.FOCAL_X, residuals.FOCAL_Y, residuals.DISTORTION]] = 0.006, 0.004, -0.008
    imu = fed(*readings(town, 30, seed, rate=100))
    world = World(town, (6.0, 60.0), mono=True, imu=imu, errors=errors, drift=REAL_DRIFT, seed=seed)
    results = world.run(30)
    first, last = results[100].estimate, results[-1].estimate
    ours = np.array([result.estimate.pose[:3, 3] for result in results[100:]])
    true = np.array([town(time)[:3, 3] for time in np.linspace(first.stamp, last.stamp, len(ours))])
    lengths = [np.linalg.norm(np.diff(each[::10], axis=0), axis=1).sum() for each in (ours, true)]
    assert lengths[0] == pytest.approx(lengths[1], rel=0.02)
    assert (last.segment, said(results)) == (0, set())


def test_the_inertial_prior_lets_the_whole_window_turn_after_any_step():
    """Only the first guesses at the velocity and at gravity know which way the world faces."""
    world = World(**HAND, imu=fed(*readings(walk, 4)))
    world.run(3)
    window, state = world.odometry.estimator.window, world.odometry.estimator.models[1].state
    rows = window._state_rows[state]
    step = np.random.default_rng(0).normal(0, 0.05, len(window._prior))
    step[:POSE] = 0
    window._move(step)
    for axis in np.eye(3):
        turn = np.zeros(len(step))
        turn[POSE : rows[0]] = np.ravel([[*np.cross(axis, p[:3, 3]), *axis] for p in window._poses])
        turn[rows[VELOCITY]] = np.cross(axis, state.values[VELOCITY])
        turn[rows[DOWN]] = np.cross(axis, state.values[DOWN])
        assert abs(turn @ window._prior @ turn) < 10


def test_dead_reckoning_in_many_steps_equals_the_prediction_in_one():
    world = World(**HAND, imu=fed(*readings(walk, 6)))
    last = world.run(3)[-1].estimate
    model, keyframe = world.odometry.estimator.models[1], world.odometry.estimator.window.newest
    reckoning = InertialReckoning(model, StampedPose(*keyframe))
    stepped = [reckoning.advance(stamp) for stamp in np.linspace(3.1, 5, 20)][-1]
    whole = model.predict(last, keyframe, 5.0)
    np.testing.assert_allclose(stepped.pose, whole.pose, atol=1e-6)
    np.testing.assert_allclose(stepped.covariance.diagonal(), whole.covariance.diagonal(), rtol=0.2)


def in_a_lift(time):
    return make_pose(np.zeros(3), -(eased(time, 6) - eased(time, 12)) * GRAVITY / 9.81) @ stopping(
        time
    )


def test_a_dispute_outlasts_a_faulty_frame():
    world = World(**HAND | {"path": stopping}, imu=fed(*readings(in_a_lift, 18)))
    results = with_a_fault(world, 11, 0.1, 18)
    assert 5 < deviation(results[-1].estimate) < 15
    assert not said(results[-10:])


def test_the_gap_of_a_dispute_stays_when_the_imu_is_taken_away():
    world = World(**HAND | {"path": stopping}, imu=fed(*readings(in_a_lift, 12)))
    before = world.run(11)[-1].estimate
    world.odometry.imu = None
    after = world.run(1, world.odometry, 11.1)[-1].estimate
    assert deviation(after) == pytest.approx(deviation(before), rel=0.05)
    assert deviation(after) > 4


@pytest.mark.parametrize(("turn", "overruled"), [(0.0, True), (0.1, False)])
def test_only_an_imu_that_agrees_on_the_turn_overrules_the_images(turn, overruled):
    world = World(**HAND, imu=fed(*readings(walk, 5)))
    last, estimator = world.run(4)[-1].estimate, world.odometry.estimator
    motion = estimator.predict(last, 4.1).stand_ins[0]
    seen = StampedPose(4.1, motion.pose @ make_pose([0, turn, 0], [0.5, 0, 0]))
    verdict = estimator.arbiter.overrules_images(motion, estimator.window.newest, seen, 0)
    assert verdict is overruled


def test_a_start_needs_the_scale_of_the_attempt_before(monkeypatch):
    real, attempts = start.align, []

    def wavering(*arguments):
        found = real(*arguments)
        attempts.append(found)
        deviation = found.scale if len(attempts) == 1 else 0.0
        return found._replace(scale=found.scale * 2 ** (len(attempts) % 2), deviation=deviation)

    monkeypatch.setattr(start, "align", wavering)
    results = World(**HAND, mono=True, imu=fed(*readings(walk, 4))).run(4)
    assert len(attempts) > 5
    assert not any(result.estimate for result in results)


def test_the_imu_is_blamed_only_when_a_second_start_fails_soon():
    model = InertialModel(fed(*readings(walk, 1)))
    starter, blamed = start.MonoStart(model), []
    biased = np.zeros(len(model.state.values))
    biased[ACCEL_BIAS] = 2
    for stamp in (10, 100, 105):
        starter.hand_over(start.Start(None, start.Alignment(1, 0, biased, None)), np.eye(4))
        model.health.check_state(biased)
        starter.give_up(stamp)
        blamed.append(model.health.has_wrong_readings)
    assert blamed == [False, False, True]


def test_turns_from_before_the_first_sample_suggest_no_time_offset():
    def swing(time):
        return make_pose([0, 0.3 * np.sin(2 * np.pi * time), 0], np.zeros(3))

    samples = readings(swing, 4)
    imu = fed(*(each[samples[0] > 0.6] for each in samples))
    imu.collect(2.0)
    poses = [StampedPose(time, swing(time)) for time in np.arange(0, 2, 0.2)]
    turns = [Turn.of(imu, before, after, 0.0) for before, after in itertools.pairwise(poses)]
    assert find_time_offset(imu, turns, 0.0) is None
