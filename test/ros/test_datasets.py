import numpy as np
import pytest
from nav_msgs.msg import Odometry

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, pose_from_quaternion
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.recordings.trajectory_files import read_trajectory

from ..datasets import LAYOUTS, write_layout


def matrix(message):
    p, q = message.pose.pose.position, message.pose.pose.orientation
    return pose_from_quaternion(np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_player_and_tracker_give_what_the_command_gives(probe, ffd, tmp_path, layout):
    folder, frames = write_layout(tmp_path, layout)
    assert ffd("odometry", folder).code == 0
    expected = read_trajectory("trajectory.txt")
    messages = probe.collect(Odometry, "ffd_tracker/odometry")
    probe.start("tracker", queue_size=100)
    probe.status("input")
    probe.start("player", source=str(folder), stamps="source", rate=5)
    probe.wait(lambda: len(messages) == len(frames))
    assert [stamp_nanoseconds(message.header.stamp) for message in messages] == list(expected)
    poses = [np.linalg.inv(BODY_FROM_OPTICAL) @ matrix(message) for message in messages]
    np.testing.assert_allclose(poses, list(expected.values()), atol=1e-4)
