import time

import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, Imu

from ffd_ros.cameras.poses import pose_from_quaternion
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.recordings.scene.imu import IMU_FROM_RIG

from ..imus import ramp, table_lines, write_table
from ..sequences import write_folder


@pytest.fixture
def folder(scene, tmp_path):
    """Four frames from 10 s on. A sample's first value is its time and an eighth."""
    folder = write_folder(tmp_path / "run", scene[:4])
    (folder / "times.txt").write_text("10\n10.05\n10.1\n10.15\n")
    write_table(folder / "imu.csv", table_lines(ramp(9.5, 12)))
    return folder


def seconds(messages, since=0):
    return np.array([stamp_nanoseconds(m.header.stamp) - since for m in messages]) / 1e9


def test_every_sample_goes_out_at_its_own_pace_even_without_a_mounting(probe, folder):
    samples, arrivals = probe.collect(Imu, "imu", 1000), []
    probe.node.create_subscription(Imu, "imu", lambda _: arrivals.append(time.monotonic()), 1000)
    process = probe.start("player", source=str(folder), stamps="source")
    probe.wait(lambda: len(samples) == len(arrivals) == 361)
    vectors = [(m.angular_velocity, m.linear_acceleration) for m in samples]
    values = [[axis for v in pair for axis in (v.x, v.y, v.z)] for pair in vectors]
    np.testing.assert_allclose(np.column_stack([seconds(samples), values]), ramp(9.5, 11.305))
    assert arrivals[-1] - arrivals[0] > 0.5
    assert (samples[0].header.frame_id, samples[0].orientation_covariance[0]) == (
        "camera_imu_frame",
        -1,
    )
    assert (process.popen.wait(20), "no file states its mounting" in process.log) == (0, True)


@pytest.mark.parametrize(("rate", "step"), [(0, 0.005), (10, 0.01)])
def test_stamps_of_the_clock_fit_the_images_lap_after_lap(probe, folder, rate, step):
    samples, infos = probe.collect(Imu, "imu", 1000), probe.collect(CameraInfo, "camera_info")
    process = probe.start("player", source=str(folder), loop=True, rate=rate)
    probe.wait(lambda: len(infos) > 12 and len(samples) > 230)
    start = stamp_nanoseconds(infos[0].header.stamp)
    assert abs(start / 1e9 - time.time()) < 30
    np.testing.assert_allclose(np.diff(seconds(samples[102:], start)), step, atol=1e-6)
    at_images = samples[100:220:10]
    np.testing.assert_allclose(seconds(at_images, start), seconds(infos[:12], start), atol=1e-6)
    values = [message.angular_velocity.x - 1 / 8 for message in at_images]
    np.testing.assert_allclose(values, [10, 10.05, 10.1, 10.15] * 3)
    assert ("its own pace" in process.log) == bool(rate)
    assert process.log.count("a jump that its IMU does not feel") == 1


def test_the_imu_can_be_left_out(probe, folder):
    infos = probe.collect(CameraInfo, "camera_info")
    probe.start("player", source=str(folder), loop=True, imu=False)
    probe.wait(lambda: infos)
    assert probe.node.count_publishers(f"{probe.namespace}/imu") == 0


def test_the_mounting_is_on_tf_static(probe):
    message_type = pytest.importorskip("tf2_msgs.msg").TFMessage
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    trees, samples = probe.collect(message_type, "/tf_static", latched), probe.collect(Imu, "imu")
    probe.start("player", source="scene:mono", frame_id="eye")
    probe.wait(lambda: trees and samples)
    (link,) = trees[0].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("eye", samples[0].header.frame_id)
    p, q = link.transform.translation, link.transform.rotation
    pose = pose_from_quaternion(np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w]))
    np.testing.assert_allclose(IMU_FROM_RIG @ pose, np.eye(4), atol=1e-9)
