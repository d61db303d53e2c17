"""Single rules of the inertial estimator: its limits, its memory, and when it yields."""

import dataclasses

import numpy as np
import pytest

from ffd_ros.odometry.inertial.extrapolation import extrapolate
from ffd_ros.odometry.inertial.factor import MOUNTING, STATE, TIME_OFFSET
from ffd_ros.odometry.inertial.health import ImuHealth
from test.odometry.inertial.test_one_camera import eased
from test.odometry.inertial.test_with_depths import HAND, worst
from test.odometry.simulator import World, fed, readings, stand, walk


def healthy():
    imu = fed(*readings(stand, 1))
    imu.collect(0.5)
    health = ImuHealth(imu)
    health.check_samples(0.5)
    return health


@pytest.mark.parametrize(
    ("index", "limit", "words"),
    [
        (6, 1.0, "accelerometer is off"),
        (MOUNTING.start, np.radians(12), "does not move with the camera"),
        (TIME_OFFSET, 0.15, "does not move with the camera"),
    ],
)
def test_a_state_that_is_refined_beyond_its_limit_is_a_lasting_fault(index, limit, words):
    health, state = healthy(), limit * np.eye(STATE)[index]
    health.check_state(0.9 * state)
    assert not health.problem
    health.check_state(1.1 * state)
    health.check_state(0 * state)
    assert words in health.problem


def test_the_images_are_believed_against_an_imu_that_has_felt_more():
    stamps, gyro, accel = readings(walk, 6)
    accel[stamps.searchsorted(4.02), 0] += 300
    world = World(**HAND, imu=fed(stamps, gyro, accel))
    results = world.run(6)
    assert results[40].estimate.inertial.trusted
    assert not any("by the IMU alone" in result.summary for result in results)
    assert worst(world, results) < 0.01


def test_only_the_last_seconds_of_samples_are_kept():
    imu, ones = fed(*readings(stand, 0)), np.ones((10, 3))
    for second in range(1, 60):
        imu.add(second + np.arange(10) / 10, ones, ones)
        imu.collect(second + 1)
    assert 4 < np.ptp(imu.samples[:, 0]) < 10


def test_an_imu_that_is_not_yet_trusted_carries_no_estimate_on():
    world = World(**HAND, imu=fed(*readings(walk, 1)))
    estimate = world.run(0.2)[-1].estimate
    assert not estimate.inertial.trusted
    assert extrapolate(estimate, world.imu.between(0.1, 0.3)) is None


def test_carrying_an_estimate_on_allows_for_the_time_offset():
    world = World(**HAND, imu=fed(*readings(walk, 3)))
    estimate, samples = world.run(2)[-1].estimate, world.imu.between(1.8, 2.2)
    state = dataclasses.replace(estimate.inertial, time_offset=estimate.inertial.time_offset + 0.1)
    late = extrapolate(dataclasses.replace(estimate, inertial=state), samples + 0.1 * np.eye(7)[0])
    punctual = extrapolate(estimate, samples)
    assert late.stamp == pytest.approx(punctual.stamp)
    assert late.pose == pytest.approx(punctual.pose)


def test_one_camera_that_stands_without_landmarks_does_not_wander():
    def path(time):
        return walk(time - eased(time, 3))

    world = World(path, (1.5, 8.0), mono=True, loss=0.1, imu=fed(*readings(path, 20)))
    results = world.run(20)[100:]
    assert any(result.summary == "standing still" for result in results)
    assert np.ptp([result.estimate.pose[:3, 3] for result in results], axis=0).max() < 5e-4


def test_one_camera_stops_going_by_the_imu_alone_once_the_speed_is_vague():
    imu = fed(*readings(walk, 8))
    imu.calibration = dataclasses.replace(imu.calibration, accel_noise=0.1)
    results = World(walk, (1.5, 8.0), mono=True, imu=imu, dark=(5, 8)).run(8)
    assert "by the IMU alone" in results[52].summary
    assert not any(result.estimate for result in results[75:])
