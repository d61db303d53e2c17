"""What the pictures alone leave open, and an IMU settles."""

import numpy as np
import pytest

from ffd_ros import Camera, DepthOdometry
from ffd_ros.cameras.poses import make_pose
from test.odometry.simulator import eased, fed, readings
from test.tracking.floors import FOCAL, SIZE, Floor


def shunted(time):
    """A metre above the floor: it stands, and then goes to and fro by four tiles."""
    return make_pose(np.zeros(3), (0.25 * (1 - np.cos(5 * eased(time, 2.6))), 0, 0))


@pytest.mark.parametrize("with_imu", [False, True])
def test_tiles_without_a_stain_are_ambiguous_to_the_camera_but_not_with_an_imu(with_imu):
    floor, depth = Floor("tiles", 36, stains=0), np.ones(SIZE[::-1], np.float32)
    camera = Camera(*SIZE, FOCAL, FOCAL, 239.5, 179.5)
    odometry = DepthOdometry(imu=fed(*readings(shunted, 6)) if with_imu else None)
    errors, said = [], ""
    for time in np.arange(55) / 10:
        x = shunted(time)[0, 3]
        result = odometry.update(floor.view(FOCAL * x), depth, time, camera)
        errors.append(abs(result.estimate.pose[0, 3] - x) if result.estimate else np.inf)
        said += " ".join(result.faults)
    assert (max(errors) < 0.01) == with_imu, errors
    assert ("ambiguous" in said) != with_imu
