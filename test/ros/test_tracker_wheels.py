"""The tracker on wheels, and the rover through the player, the tracker and the mapper."""

import itertools

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.serialization import serialize_message

from ffd_ros.calibration.base import write_mounting
from ffd_ros.cameras.poses import floor_pose, inverted, stepped
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.recordings import open_source
from ffd_ros.recordings.scene import FRAMES, RATE, rover
from ffd_ros.ros.diagnostics import OK, WARN
from ffd_ros.ros.inputs.sensor_samples import read_odometry
from ffd_ros.ros.inputs.tf_listener import TFMessage
from ffd_ros.ros.outputs.messages import pose_message

from .harness import BEST_EFFORT, LATCHED, FakeCamera, header
from .rigs import OUTPUT, matrix, message_for

OWN_TF = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"


def driven(seconds):
    return inverted(rover.base_pose(0)) @ rover.base_pose(seconds * RATE / FRAMES)


def wheel_message(seconds, pose, odom="odom", base="base_link"):
    message = Odometry(header=header(seconds, odom), child_frame_id=base)
    message.pose.pose = pose_message(pose)
    return message


@pytest.mark.parametrize(("odom", "base"), [*itertools.product(["", "o", "odom"], ["", "base"])])
def test_a_serialised_odometry_is_read_whatever_its_names_lengths(odom, base):
    data = serialize_message(wheel_message(7.25, floor_pose(1, -2, 3), odom, base))
    assert read_odometry(data) == (base, pytest.approx((7.25, 1, -2, 3)))


def test_one_camera_and_wheels_give_metric_poses_and_a_silence_is_named(probe, tmp_path):
    write_mounting(tmp_path / "base.yaml", rover.MOUNTING)
    parameters = {"base_frame": "base_link", "base_calibration": str(tmp_path / "base.yaml")}
    probe.start("tracker", "-r", "wheel_odometry:=odom", **parameters)
    frames = list(itertools.islice(open_source("scene:rover").frames(pytest.fail), 20))
    camera, poses = FakeCamera(probe, OUTPUT), probe.collect(Odometry, "ffd_tracker/odometry")
    camera.calibrate(frames[0].main.calibration)
    assert probe.status("wheels", "no Odometry is published")["level"] == WARN
    wheels = probe.node.create_publisher(Odometry, "odom", BEST_EFFORT)

    def send(index):
        for half in (0.5, 1):
            pose = floor_pose(9, 9, 2) @ driven(max(index - 1 + half, 0) / RATE)
            wheels.publish(wheel_message(camera.time + half / RATE, pose))
        probe.pause(0.01)
        return camera.send(frames[index].main.pixels * np.uint8(not 8 < index < 13))

    probe.wait(lambda: len(poses) > 2, lambda: send(0))
    for index in range(1, 20):
        pose = message_for(probe, poses, camera.answer(send(index))).pose.pose
        assert np.abs(matrix(pose) - driven(index / RATE)).max() < 0.03
    probe.status("wheels", "no sample comes")
    assert not probe.set("ffd_tracker", base_calibration=__file__).successful
    assert "planar needs base_frame" in probe.set("ffd_tracker", planar=True, base_frame="").reason


@pytest.mark.parametrize("by", ["tf", "file"])
def test_the_rover_gets_a_grid_and_stays_on_the_floor(probe, tmp_path, by):
    """With the file, the camera's pitch is stated 2 degrees off."""
    if by == "tf" and not TFMessage:
        pytest.skip("tf2_msgs is not installed")
    write_mounting(
        tmp_path / "base.yaml", stepped(rover.MOUNTING, np.array([0, 0, 0, 0, 0.035, 0]))
    )
    given = {"base_calibration": str(tmp_path / "base.yaml")} if by == "file" else {}
    grids = probe.collect(OccupancyGrid, "map", LATCHED)
    odometry = probe.collect(Odometry, "ffd_tracker/odometry")
    poses = probe.collect(PoseWithCovarianceStamped, "ffd_mapper/pose")
    probe.start("mapper", *OWN_TF, planar=True)
    probe.start("tracker", *OWN_TF, base_frame="base_link", planar=True, **given)
    probe.status("input")
    probe.status("map")
    probe.start("player", *OWN_TF, source="scene:rover", stamps="source")
    assert probe.status("wheels", "in use")["level"] == OK
    probe.wait(lambda: poses and poses[-1].header.stamp.sec >= 3 and grids)
    start = inverted(driven(stamp_nanoseconds(odometry[0].header.stamp) / 1e9))
    for message in (odometry[-1], poses[-1]):
        pose, true = (
            matrix(message.pose.pose),
            driven(stamp_nanoseconds(message.header.stamp) / 1e9),
        )
        assert np.abs(pose - start @ true).max() < 0.05
        assert np.abs(pose[2] - (0, 0, 1, 0)).max() < 1e-9
    info, cells = grids[-1].info, np.array(grids[-1].data)
    corner = info.origin.position.x, info.origin.position.y
    places = np.argwhere(cells.reshape(info.height, -1) == 100)[:, ::-1] * info.resolution + corner
    in_world = rover.base_pose(0) @ inverted(start)
    y = places @ in_world[1, :2] + in_world[1, 3]
    assert np.count_nonzero(np.abs(y + 3.65) < 0.1) > 30  # the hedge on its right
    assert (grids[-1].header.frame_id, (cells == 0).sum() > 3000) == ("map", True)
