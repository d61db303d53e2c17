import dataclasses

import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.cameras.poses import make_pose

MOUNTING = make_pose([0.3, 0.2, -1.0], [0.1, 0.02, -0.05])


def test_a_rotation_that_was_rounded_is_made_orthonormal():
    typed = MOUNTING.round(3)
    assert np.abs(typed[:3, :3] @ typed[:3, :3].T - np.eye(3)).max() > 1e-4
    calibration = ImuCalibration(typed)
    rotation = calibration.pose[:3, :3]
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), rtol=0, atol=1e-12)
    np.testing.assert_allclose(rotation, MOUNTING[:3, :3], rtol=0, atol=1e-3)
    np.testing.assert_array_equal(calibration.pose[:, 3], typed[:, 3])
    assert dataclasses.replace(calibration) == calibration


def test_an_exact_mounting_keeps_every_digit():
    np.testing.assert_array_equal(ImuCalibration(MOUNTING).pose, MOUNTING)


@pytest.mark.parametrize("scales", [(1.1, 1, 1, 1), (-1, 1, 1, 1)], ids=["stretched", "mirrored"])
def test_what_no_rounding_explains_is_refused(scales):
    with pytest.raises(ValueError, match="no rotation"):
        ImuCalibration(MOUNTING * scales)
