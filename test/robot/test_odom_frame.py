import numpy as np
import pytest

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose, rotation_vector
from ffd_ros.odometry.results import Estimate
from ffd_ros.ros.outputs.odom_frame import Mounting, OdomFrame, frame_state

MOUNT = make_pose([0.1, 0.4, 2.0], [0.8, -0.2, 1.1]) @ BODY_FROM_OPTICAL
STEP, UNIT = 1e-4, np.eye(6)
inverse = np.linalg.inv


def robot(seconds):
    """It drives at 1 m/s and turns at 0.5 rad/s."""
    angle = 0.5 * seconds
    return make_pose([0, 0, angle], [2 * np.sin(angle), 2 - 2 * np.cos(angle), 0])


def six(pose):
    return np.concatenate([pose[:3, 3], rotation_vector(pose)])


def estimate(seconds, mount=lambda _: MOUNT, covariance=UNIT):
    first, before, now = (robot(t) @ mount(t) for t in (0, seconds - STEP, seconds))
    velocity = six(inverse(before) @ now) / STEP
    return Estimate(seconds, inverse(first) @ now, covariance, velocity, covariance)


@pytest.mark.parametrize("start", [0, 2])
def test_odom_starts_at_the_robot_and_holds_its_true_pose_and_twist(start):
    odom = OdomFrame()
    for seconds in (start, start + 1, start + 3):
        state = odom.state(estimate(seconds), Mounting(MOUNT))
        np.testing.assert_allclose(state.pose, robot(seconds - start), atol=1e-9)
        np.testing.assert_allclose(state.camera, state.pose @ MOUNT, atol=1e-9)
        np.testing.assert_allclose(state.twist, [1, 0, 0, 0, 0, 0.5], atol=1e-3)


def test_a_moving_mounting_is_not_taken_for_the_robots_motion():
    def head(seconds):
        return make_pose([0, 0.2 * seconds, -seconds], [0, 0, 0.3 * seconds]) @ MOUNT

    odom = OdomFrame()
    first, _, last = (
        odom.state(estimate(t, head, 1e-6 * np.eye(6)), Mounting(head(t), moves=True))
        for t in (0, 1 - STEP, 1)
    )
    np.testing.assert_allclose(last.pose, robot(1), atol=1e-9)
    np.testing.assert_allclose(last.twist, [1, 0, 0, 0, 0, 0.5], atol=1e-3)
    assert last.twist_covariance.max() < 1e-4 < first.twist_covariance.diagonal().min()


def test_a_corrected_mounting_does_not_make_the_pose_jump():
    odom = OdomFrame()
    odom.state(estimate(0), Mounting(MOUNT))
    state = odom.state(estimate(1), Mounting(make_pose([0, 0.1, 0], [0.2, 0, 0]) @ MOUNT))
    np.testing.assert_allclose(state.pose, robot(1), atol=1e-9)


def test_covariances_are_those_of_the_errors_that_the_cameras_cause():
    rng = np.random.default_rng(0)
    errors = 1e-5 * rng.normal(size=(8, 6))
    true = estimate(2.0, covariance=errors.T @ errors)
    state, in_pose, in_twist = frame_state(true, MOUNT, MOUNT), [], []
    for error in errors:
        pose = make_pose(error[3:], np.zeros(3)) @ true.pose
        pose[:3, 3] = true.pose[:3, 3] + error[:3]
        wrong = frame_state(
            Estimate(2.0, pose, np.eye(6), true.velocity + error, np.eye(6)), MOUNT, MOUNT
        )
        turn = wrong.pose[:3, :3] @ state.pose[:3, :3].T
        in_pose.append([*(wrong.pose - state.pose)[:3, 3], turn[2, 1], turn[0, 2], turn[1, 0]])
        in_twist.append(wrong.twist - state.twist)
    for found, caused in ((state.covariance, in_pose), (state.twist_covariance, in_twist)):
        np.testing.assert_allclose(found, np.transpose(caused) @ caused, atol=1e-12)
