import cv2
import numpy as np
import pytest

from ffd_ros.cameras.poses import exponential, logarithm, make_pose, rotation_vector

AXIS = np.array([2, -3, 6]) / 7
ANGLES = [0, 1e-9, 1e-5, 2e-4, 0.3, np.pi / 2, 2, 3.1]


def twist_and_its_motion(angle):
    """The motion is the matrix exponential of the twist's element of se(3)."""
    expm = pytest.importorskip("scipy.linalg").expm
    twist = np.concatenate([[0.7, 1.5, -0.4], angle * AXIS])
    vx, vy, vz, wx, wy, wz = twist
    return twist, expm(np.array([[0, -wz, wy, vx], [wz, 0, -wx, vy], [-wy, wx, 0, vz], [0] * 4]))


@pytest.mark.parametrize("angle", [0, 1e-9, 0.3, np.pi / 2, 2, np.pi])
def test_a_rotation_vector_gives_its_rotation(angle):
    rotation = cv2.Rodrigues(angle * AXIS)[0]
    np.testing.assert_allclose(cv2.Rodrigues(rotation_vector(rotation))[0], rotation, atol=1e-7)


@pytest.mark.parametrize("angle", ANGLES)
def test_the_exponential_is_the_matrix_exponential(angle):
    twist, motion = twist_and_its_motion(angle)
    np.testing.assert_allclose(exponential(twist), motion, rtol=0, atol=1e-10)


@pytest.mark.parametrize("angle", ANGLES)
def test_the_logarithm_is_the_twist_along_the_poses_own_axes(angle):
    twist, motion = twist_and_its_motion(angle)
    before = make_pose([0.4, -1.1, 0.2], [3, -2, 5])
    np.testing.assert_allclose(logarithm(before, before @ motion), twist, rtol=0, atol=1e-10)
