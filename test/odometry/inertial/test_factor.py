"""Preintegration against GTSAM's, and the factor against the truth and its own differences."""

import numpy as np
import pytest

from ffd_ros import Imu, ImuCalibration
from ffd_ros.cameras.poses import StampedPose, difference, make_pose, rotation_vector
from ffd_ros.odometry.inertial.factor import AFTER, BEFORE, STATE, TIME_OFFSET, imu_residual
from ffd_ros.odometry.inertial.preintegration import preintegrate
from test.odometry.simulator import ACCEL_BIAS, GRAVITY, GYRO_BIAS, MOUNTING, fed, readings, walk

BIASES, NOISE = np.append(GYRO_BIAS, ACCEL_BIAS), np.array([1e-3, 2e-2])


def exact(rate=200):
    imu = fed(*readings(walk, 2, rate=rate, noise=(0, 0)))
    imu.collect(0)
    return imu


def true_state(time):
    before, after = (walk(time + shift) @ np.linalg.inv(MOUNTING) for shift in (-1e-5, 1e-5))
    return np.concatenate([(after - before)[:3, 3] / 2e-5, BIASES, GRAVITY, np.zeros(4)])


def by_gtsam(samples, biases):
    """Its rotation, velocity and position, and their covariance as ours is laid out."""
    gtsam = pytest.importorskip("gtsam")
    parameters = gtsam.PreintegrationParams(np.zeros(3))
    parameters.setGyroscopeCovariance(NOISE[0] ** 2 * np.eye(3))
    parameters.setAccelerometerCovariance(NOISE[1] ** 2 * np.eye(3))
    parameters.setIntegrationCovariance(np.zeros((3, 3)))
    bias = gtsam.imuBias.ConstantBias(biases[3:], biases[:3])
    theirs = gtsam.PreintegratedImuMeasurements(parameters, bias)
    # It holds each reading over its step, so it gets ten steps between two samples.
    edges = np.linspace(samples[0, 0], samples[-1, 0], 10 * len(samples) - 9)
    for time in (edges[1:] + edges[:-1]) / 2:
        reading = np.array([np.interp(time, samples[:, 0], each) for each in samples.T[1:]])
        theirs.integrateMeasurement(reading[3:], reading[:3], edges[1] - edges[0])
    order = np.ix_(*2 * [[0, 1, 2, 6, 7, 8, 3, 4, 5]])
    motion = theirs.deltaRij().matrix(), theirs.deltaVij(), theirs.deltaPij()
    return *motion, theirs.preintMeasCov()[order]


def test_preintegration_is_gtsams():
    samples = exact().between(0.299, 0.801)
    ours = preintegrate(samples, 0.3, 0.8, BIASES, NOISE)
    rotation, velocity, position, covariance = by_gtsam(samples, BIASES)
    assert np.abs(ours.rotation - rotation).max() < 1e-5
    assert np.abs(ours.velocity - velocity).max() < 1e-3 < 4 < np.linalg.norm(velocity)
    assert np.abs(ours.position - position).max() < 3e-4
    deviations = np.sqrt(covariance.diagonal())
    assert np.abs((ours.covariance - covariance) / np.outer(deviations, deviations)).max() < 0.15


@pytest.mark.parametrize("column", range(6))
def test_a_change_of_bias_does_what_it_does_in_gtsam(column):
    samples, step = exact().between(0.299, 0.801), 1e-4 * np.eye(6)[column]
    low, high = (by_gtsam(samples, BIASES + sign * step) for sign in (-1, 1))
    change = np.hstack([rotation_vector(high[0] @ low[0].T), high[1] - low[1], high[2] - low[2]])
    ours = preintegrate(samples, 0.3, 0.8, BIASES, NOISE).by_biases[:, column]
    assert np.abs(ours - change / 2e-4).max() < 2e-3


def test_the_true_state_predicts_the_true_pose_between_samples():
    own = imu_residual(
        exact(), NOISE, true_state(0.3012), StampedPose(0.3012, walk(0.3012)), 1.2987
    )
    assert np.abs(difference(own.pose, walk(1.2987))).max() < 3e-4
    assert np.abs(own.velocity - true_state(1.2987)[:3]).max() < 1e-3


def test_the_covariance_is_that_of_noisy_readings():
    truth, squares = preintegrate(exact().samples, 0.2, 1.2, BIASES, NOISE), []
    stamps, gyro, accel = readings(walk, 2, noise=(0, 0))
    for seed in range(300):
        errors = np.random.default_rng(seed).normal(0, 200**0.5, (len(stamps), 6)) * NOISE.repeat(3)
        samples = np.column_stack([stamps, np.hstack([gyro, accel]) + errors])
        own = preintegrate(samples, 0.2, 1.2, BIASES, NOISE)
        turn = rotation_vector(own.rotation @ truth.rotation.T)
        error = np.hstack([turn, own.velocity - truth.velocity, own.position - truth.position])
        squares.append(error @ np.linalg.solve(truth.covariance, error))
    assert np.mean(squares) == pytest.approx(9, rel=0.1)


def test_a_hole_in_the_samples_widens_the_covariance_to_cover_its_error():
    samples = exact().samples
    holed = samples[np.abs(samples[:, 0] - 0.5) > 0.12]
    whole, own = (preintegrate(each, 0.3, 0.8, BIASES, NOISE) for each in (samples, holed))
    error = np.abs(own.velocity - whole.velocity).max()
    assert 0.01 < error < 3 * np.sqrt(own.covariance[3, 3])
    assert own.covariance[3, 3] > 10 * whole.covariance[3, 3]


def test_the_jacobian_is_the_derivative_of_the_errors():
    imu, stamps = exact(), (0.3, 0.6)
    final = true_state(0.6)[:3]

    def at(change):
        poses = [walk(stamp) for stamp in stamps]
        for pose, step in zip(poses, (change[BEFORE], change[AFTER]), strict=True):
            pose[:3, :3] = make_pose(step[3:], np.zeros(3))[:3, :3] @ pose[:3, :3]
            pose[:3, 3] += step[:3]
        own = imu_residual(
            imu, NOISE, true_state(0.3) + change[:STATE], StampedPose(0.3, poses[0]), 0.6, poses[1]
        )
        return own._replace(errors=own.errors + np.pad(final - own.velocity, 3))

    slopes = np.array([at(step).errors - at(-step).errors for step in 1e-3 * np.eye(28)]).T / 2e-3
    jacobian = at(np.zeros(28)).jacobian
    assert np.abs(slopes[:, TIME_OFFSET]).max() > 0.3
    assert np.abs(jacobian - slopes).max() < 5e-3


def test_samples_are_put_in_order_and_those_of_an_earlier_clock_are_dropped():
    imu, ones = Imu(ImuCalibration(np.eye(4))), np.ones(3)
    for stamp in (50.0, 50.01, 3.0, 3.02, 3.01, 3.01):
        imu.add(stamp, ones, ones)
    imu.add(3.03, ones * np.nan, ones)
    imu.collect(3.0)
    assert imu.samples[:, 0].tolist() == [3.0, 3.01, 3.02]


@pytest.mark.parametrize("ahead", [0, 1000])
def test_samples_do_not_pile_up_whatever_their_clock(ahead):
    imu = Imu(ImuCalibration(np.eye(4)))
    for second in range(100):
        imu.add(second + ahead, np.ones(3), np.ones(3))
        imu.collect(second)
    assert 0 < len(imu.samples) < 10


def test_samples_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="three numbers for each stamp"):
        Imu(ImuCalibration(np.eye(4))).add([0.0, 0.1], np.zeros((3, 2)), np.zeros((3, 2)))
