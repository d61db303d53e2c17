import cv2
import numpy as np
import pytest

from ffd_ros.cameras.poses import rotation_vector


@pytest.mark.parametrize("angle", [0, 1e-9, 0.3, np.pi / 2, 2, np.pi])
def test_a_rotation_vector_gives_its_rotation(angle):
    rotation = cv2.Rodrigues(angle * np.array([2, -3, 6]) / 7)[0]
    np.testing.assert_allclose(cv2.Rodrigues(rotation_vector(rotation))[0], rotation, atol=1e-7)
