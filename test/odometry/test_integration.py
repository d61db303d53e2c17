"""The pose integrator on made-up locations: lever arms, gaps, and the velocity's axes."""

import numpy as np
import pytest

from ffd_ros.cameras.poses import make_pose
from ffd_ros.odometry.estimation.integrator import PoseIntegrator
from ffd_ros.odometry.estimation.locating import Fix, Location
from ffd_ros.odometry.estimation.window import Solution
from ffd_ros.odometry.motion.arbiter import NO_DOUBT
from ffd_ros.odometry.motion.constant_velocity import ConstantVelocity
from ffd_ros.odometry.motion.prediction import predict
from ffd_ros.odometry.results import Estimate

from .simulator import World, drive

EXACT, YAW = np.zeros((6, 6)), np.diag([0, 0, 0, 0, 1e-4, 0])


def ahead(metres):
    return make_pose(np.zeros(3), [0, 0, metres])


def advance(integrator, stamp, pose, fix=Fix.TRACKED, own=EXACT, interval=None, window=EXACT):
    """With an `interval`, the frame is a keyframe; with one of 0, the first of its window."""
    solution = Solution(pose, window, EXACT, EXACT[:3, :3], True, interval)
    solution = None if interval is None else solution
    location = Location(fix, "", pose, own, np.empty(0))
    return integrator.advance(stamp, location, solution, EXACT, NO_DOUBT)


@pytest.mark.parametrize("interval", [None, 1.0], ids=["between keyframes", "at a keyframe"])
def test_an_error_to_the_right_in_the_heading_becomes_one_to_the_right_in_the_place(interval):
    integrator = PoseIntegrator()
    advance(integrator, 0.0, ahead(0), Fix.ORIGIN, own=YAW, interval=0.0)
    error = np.array([10 * 0.01, 0, 0, 0, 0.01, 0])
    estimate = advance(integrator, 1.0, ahead(10), interval=interval)
    np.testing.assert_allclose(estimate.covariance, np.outer(error, error), atol=1e-12)


@pytest.mark.parametrize("fix", [Fix.RELOCALISED, Fix.GUESSED])
def test_a_new_window_keeps_the_doubt_of_the_path_before_it(fix):
    integrator, gap = PoseIntegrator(), np.diag([4.0, 4, 4, 0, 0, 0])
    advance(integrator, 0.0, ahead(0), Fix.ORIGIN, interval=0.0)
    advance(integrator, 1.0, ahead(5), interval=1.0, window=YAW)
    assert advance(integrator, 2.0, ahead(5), Fix.LOST) is None
    advance(integrator, 3.0, ahead(5), fix, own=gap, interval=0.0)
    error = np.array([10 * 0.01, 0, 0, 0, 0.01, 0])
    estimate = advance(integrator, 4.0, ahead(15), interval=1.0)
    np.testing.assert_allclose(estimate.covariance, np.outer(error, error) + gap, atol=1e-12)


def test_the_velocity_and_its_covariance_are_along_the_cameras_axes():
    integrator, turned = PoseIntegrator(), make_pose([0.3, 0.9, -0.2], [1, 2, 3])
    own, axes = np.diag([1.0, 2, 3, 4, 5, 6]) * 1e-6, np.kron(np.eye(2), turned[:3, :3])
    advance(integrator, 0.0, turned, Fix.ORIGIN, interval=0.0)
    estimate = advance(integrator, 0.1, turned @ ahead(0.2), own=axes @ own @ axes.T)
    np.testing.assert_allclose(estimate.velocity, [0, 0, 2, 0, 0, 0], atol=1e-9)
    np.testing.assert_allclose(estimate.velocity_covariance, own / 0.1**2, atol=1e-12)


def test_a_car_in_a_steady_turn_does_not_slip_sideways():
    integrator, angle = PoseIntegrator(), 0.05  # a tenth of a second at 1 m/s, on a radius of 2 m
    advance(integrator, 0.0, ahead(0), Fix.ORIGIN, interval=0.0)
    pose = make_pose([0, angle, 0], [2 - 2 * np.cos(angle), 0, 2 * np.sin(angle)])
    np.testing.assert_allclose(
        advance(integrator, 0.1, pose).velocity, [0, 0, 1, 0, 0.5, 0], atol=1e-9
    )


def test_the_segment_changes_exactly_where_the_pose_may_jump():
    integrator, segments = PoseIntegrator(), []
    fixes = Fix.ORIGIN, Fix.LOST, Fix.RELOCALISED, Fix.GUESSED, Fix.TRACKED, Fix.RETURNED
    for stamp, fix in enumerate(fixes):
        advance(integrator, stamp, ahead(0), fix, interval=0.0)
        segments.append(integrator.last.segment)
    assert segments == [0, 0, 0, 1, 1, 2]


def test_the_missed_motion_covers_a_car_that_drives_on():
    last = Estimate(0.0, np.eye(4), EXACT, np.array([0, 0, 20.0, 0, 0, 0]), EXACT)
    across, _, along = predict([ConstantVelocity()], last, None, 0.5).missed_motion()[:3]
    assert across < 10 < along < 20


def test_the_covariance_along_the_way_holds_the_scale_of_the_depths():
    """No residual shows it. A depth camera is allowed 1%, and here the rest is far less."""
    world = World(drive, (2.0, 8.0), baseline=0.0, noise=0.05)
    last = world.run(3)[-1].estimate
    way = last.pose[:3, 3]
    assert np.sqrt(way @ last.covariance[:3, :3] @ way) / (way @ way) > 0.01
