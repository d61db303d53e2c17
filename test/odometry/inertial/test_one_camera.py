"""One camera with an IMU, in the simulator."""

import numpy as np
import pytest

from ffd_ros import Imu, ImuCalibration, MonoOdometry
from ffd_ros.cameras.poses import make_pose
from ffd_ros.recordings import open_source
from ffd_ros.recordings.drift import aligned_error
from test.odometry.inertial.test_with_depths import FAULTS, said
from test.odometry.simulator import REAL_DRIFT, World, eased, fed, readings, stand, walk


def run(path, seconds, imu=None, **more):
    """The results, and the errors of position and their deviations from the first pose on."""
    world = World(path, (1.5, 8.0), mono=True, imu=imu or fed(*readings(path, seconds)), **more)
    results = world.run(seconds)
    found = [result.estimate for result in results if result.estimate]
    errors = [np.linalg.norm(world.error(each, found[0].stamp)[:3]) for each in found]
    deviations = [np.trace(each.covariance[:3, :3]) ** 0.5 for each in found]
    return results, np.array(errors), np.array(deviations)


@pytest.mark.parametrize("seed", range(3))
def test_it_starts_in_motion_within_two_seconds_and_is_metric(seed):
    results, errors, deviations = run(walk, 12, seed=seed, drift=REAL_DRIFT)
    assert all(result.estimate for result in results[20:])
    assert errors.max() < 0.15  # of more than 5 m
    assert (errors[5:] < 3 * deviations[5:]).all()
    assert not said(results)


def test_while_it_stands_it_says_what_it_waits_for_and_then_starts():
    results, errors, _ = run(lambda time: walk(eased(time, 4)), 10)
    assert all("waiting for the camera to move" in result.summary for result in results[:40])
    assert all(result.estimate for result in results[65:])
    assert errors.max() < 0.1


def test_turning_on_the_spot_does_not_start_it():
    results, errors, _ = run(lambda time: make_pose((0, 0.3 * np.sin(time), 0), np.zeros(3)), 6)
    assert not len(errors)
    assert "turning does not give" in results[-1].summary


def test_a_constant_speed_does_not_start_it():
    results, errors, _ = run(lambda time: make_pose(np.zeros(3), (0.5 * time, 0, 0.2 * time)), 8)
    assert not len(errors)
    assert "waiting for a change of speed" in results[-1].summary


def test_at_a_constant_speed_the_covariance_grows_with_the_error_of_scale():
    def path(time):
        return make_pose(np.zeros(3), (0.6 * time, 0, 0)) @ walk(time - eased(time, 4))

    _, errors, deviations = run(path, 40, drift=REAL_DRIFT)
    assert (errors[5:] < 3 * deviations[5:]).all()
    assert deviations[-1] > 5 * deviations[40]


def test_a_camera_that_has_stopped_stays_while_its_tracks_are_renewed():
    results, errors, _ = run(lambda time: walk(time - eased(time, 5)), 60, loss=0.01)
    positions = np.array([result.estimate.pose[:3, 3] for result in results[80:]])
    assert np.ptp(positions, axis=0).max() < 0.02
    assert errors.max() < 0.1


def test_it_goes_through_a_second_of_darkness():
    results, errors, _ = run(walk, 12, dark=(7, 8))
    assert all(result.estimate for result in results[20:])
    assert errors.max() < 0.2


@pytest.mark.parametrize("shock", [(1.5, 0), (0, 0.5), (0, 0.1)])
def test_a_shock_that_the_imu_misses_in_the_dark_does_not_send_it_flying(shock):
    stamps, gyro, accel = readings(walk, 14)
    during = abs(stamps - 6.2) < 0.05  # it feels a change of speed or a turn that never was
    accel[during, 0] += 10 * shock[0]
    gyro[during, 0] += 10 * shock[1]
    results, errors, deviations = run(walk, 14, fed(stamps, gyro, accel), dark=(6, 6.4))
    assert "started" in [result.summary for result in results[65:90]]
    assert errors[-1] < 3 * deviations[-1]
    way = np.linalg.norm((results[140].estimate.pose - results[100].estimate.pose)[:3, 3])
    assert way == pytest.approx(np.linalg.norm((walk(14) - walk(10))[:3, 3]), rel=0.05)


def test_after_long_darkness_it_starts_again_and_the_covariance_allows_for_the_gap():
    results, errors, deviations = run(walk, 18, dark=(5, 13))
    assert not results[120].estimate
    assert results[-1].estimate
    assert (errors[5:] < 3 * deviations[5:]).all()


@pytest.mark.parametrize("words", [words for words in FAULTS if words != "have stopped"])
def test_a_faulty_imu_is_named_and_there_is_no_pose(words):
    results, _, _ = run(walk, 6, FAULTS[words](*readings(walk, 6)))
    assert all(words in result.status and not result.estimate for result in results[40:])


def test_an_accelerometer_with_all_signs_reversed_is_named():
    stamps, gyro, accel = readings(walk, 5)
    results, errors, _ = run(walk, 5, fed(stamps, gyro, -accel))
    assert "signs are reversed" in results[-1].status
    assert not len(errors)


def test_the_covariance_allows_for_an_accelerometer_that_reads_too_much():
    stamps, gyro, accel = readings(walk, 15)
    _, errors, deviations = run(walk, 15, fed(stamps, gyro, 1.08 * accel))
    assert 0.2 < errors[-1] < 2 * deviations[-1]


def test_the_way_during_a_new_start_is_kept():
    samples = readings(walk, 10)
    _, errors, _ = run(walk, 10, fed(*(each[abs(samples[0] - 6.25) > 0.25] for each in samples)))
    assert errors[-1] < 0.5


def test_a_camera_that_never_moves_has_no_pose():
    assert not len(run(stand, 5)[1])


def test_the_public_class_follows_the_built_in_scene():
    source = open_source("scene:mono", imu=True)
    imu = Imu(source.imu_calibration)
    odometry, found = MonoOdometry(imu), {}
    for _, frame in zip(range(90), source.frames(print), strict=False):
        imu.add(*(frame.imu.samples[name] for name in ("stamp", "gyro", "accel")))
        result = odometry.update(frame.main.pixels, frame.stamp / 1e9, frame.main.camera("auto"))
        if result.estimate:
            found[frame.stamp] = result.estimate.pose
    assert len(found) > 40
    assert aligned_error(found, source.ground_truth()) < 0.05  # of 4 m


def test_the_public_class_needs_an_imu():
    with pytest.raises(TypeError, match="needs an Imu"):
        MonoOdometry(ImuCalibration(np.eye(4)))
