import dataclasses
import itertools

import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.cameras.imu import IMU_DTYPE
from ffd_ros.cameras.poses import make_pose
from ffd_ros.recordings import open_source
from ffd_ros.recordings.imu.feed import Feed
from ffd_ros.recordings.scene import camera_path, open_imu
from ffd_ros.recordings.scene.imu import ACCEL_BIAS, GYRO_BIAS
from ffd_ros.simulation.imu import GRAVITY, simulate_imu

from ..imus import frames_of, ramp, samples_in

EXACT = ImuCalibration(np.eye(4), 0, 0, 0, 0, 0)


def test_a_turntable_gives_its_rate_and_centripetal_force():
    camera_on_imu = make_pose(np.zeros(3), np.array([-2.0, 0, 0]))
    sensor = dataclasses.replace(EXACT, mounting=camera_on_imu, time_offset=0.25)
    samples = simulate_imu(lambda t: make_pose([0, 0, 0.5 * t], np.zeros(3)), sensor, 1, 2, 100)
    np.testing.assert_allclose(samples["stamp"], 1.25 + np.arange(100) / 100)
    np.testing.assert_allclose(samples["gyro"], [[0, 0, 0.5]] * 100, atol=1e-6)
    np.testing.assert_allclose(samples["accel"], [[-0.5, 0, GRAVITY]] * 100, atol=1e-6)


def test_noise_has_the_stated_density_and_follows_the_seed():
    sensor = dataclasses.replace(EXACT, gyro_noise=1e-3, accel_walk=1e-2)
    a, b, c = (simulate_imu(lambda _: np.eye(4), sensor, 0, 5, 400, seed=s) for s in (1, 1, 2))
    assert a["gyro"].std() == pytest.approx(1e-3 * 20, rel=0.05)
    assert np.diff(a["accel"], axis=0).std() == pytest.approx(1e-2 / 20, rel=0.05)
    assert a.tobytes() == b.tobytes() != c.tobytes()


@pytest.mark.parametrize("name", ["scene", "scene:raw", "scene:depth", "scene:mono"])
def test_the_scenes_samples_integrate_to_its_poses(name):
    source, frames = open_source(name, imu=True), frames_of(name, 5)
    assert source.has_imu
    assert (source.partner_kind is None) == (name == "scene:mono")
    samples, mounting = samples_in(frames), frames[0].imu.calibration.pose
    np.testing.assert_allclose(samples["stamp"], np.arange(-400, 271) / 200, atol=1e-9)
    truth = source.ground_truth()
    in_rig = np.linalg.inv(camera_path(0)) @ truth[0]

    def imu_at(seconds):
        return camera_path(seconds) @ in_rig @ np.linalg.inv(mounting)

    pose, velocity = imu_at(-2), (imu_at(-1.999) - imu_at(-2.001))[:3, 3] / 0.002
    for before, after in itertools.pairwise(samples[:441]):
        turn = make_pose(((before["gyro"] + after["gyro"]) / 2 - GYRO_BIAS) / 400, np.zeros(3))
        pose = pose @ turn
        force = pose[:3, :3] @ ((before["accel"] + after["accel"]) / 2 - ACCEL_BIAS)
        change = (force - (0, 0, GRAVITY)) / 200
        pose = pose @ turn
        pose[:3, 3] += (velocity + change / 2) / 200
        velocity += change
    found, expected = pose @ mounting, truth[frames[4].stamp]
    np.testing.assert_allclose(found[:3, :3], expected[:3, :3], atol=2e-3)
    np.testing.assert_allclose(found[:3, 3], expected[:3, 3], atol=0.02)


def test_the_scenes_laps_join():
    rows = np.array(list(open_imu().samples()))
    np.testing.assert_allclose(np.diff(rows[:, 0]), 0.005, atol=1e-9)
    steps = np.diff(rows[:, 1:], axis=0)
    assert (np.abs(steps[3999]) < 4 * steps.std(axis=0)).all()


def test_no_imu_is_read_unless_it_is_asked_for():
    source = open_source("scene:mono")
    assert (source.has_imu, next(source.frames(pytest.fail)).imu) == (False, None)


@pytest.mark.parametrize("wild", [0.0, -1e9, 1e9])
def test_a_wild_stamp_is_passed_on_and_holds_up_no_others(wild):
    rows = ramp(100, 104)
    rows[500, 0] = wild
    feed = Feed(iter(rows.tolist()), IMU_DTYPE)
    taken = [feed.take(100 + index / 20) for index in range(57)]
    np.testing.assert_array_equal(np.concatenate(taken)["stamp"], rows[:791, 0])
    assert np.abs(np.cumsum([len(each) for each in taken]) - np.arange(231, 792, 10)).max() <= 10


@pytest.mark.parametrize("tail", [0.0, 1.0, 1.5])
def test_a_clock_that_starts_again_is_followed(tail):
    lap = ramp(0, 5 + tail).tolist()
    feed = Feed(iter(lap + lap), IMU_DTYPE)
    times = [index / 20 for index in range(100)] * 2
    taken = [feed.take(time) for time in times]
    assert len(np.concatenate(taken[:101])) == len(lap) + 231
    for time, samples in zip(times[100:170], taken[100:170], strict=True):
        assert samples["stamp"][-1] == pytest.approx(time + 1.15)


@pytest.mark.parametrize("width", [1, 7])
def test_rows_of_any_width_are_fed(width):
    rows = np.arange(30)[:, None] / 10 + np.arange(1 + width)
    feed = Feed(iter(rows.tolist()), np.dtype([("stamp", float), ("values", float, (width,))]))
    taken = [feed.take(time) for time in (0, 0.01, 1)]
    assert [len(each) for each in taken] == [12, 0, 10]
    np.testing.assert_array_equal(np.concatenate(taken)["values"], rows[:22, 1:])
