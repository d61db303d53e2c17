import numpy as np
from nav_msgs.msg import Path
from sensor_msgs.msg import Image, PointCloud, PointCloud2, PointField
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.images.encodings import decode
from ffd_ros.recordings.scene import camera_pose
from ffd_ros.ros.clouds import cloud_to_array
from ffd_ros.ros.diagnostics import ERROR
from ffd_ros.ros.inputs.tf_listener import TFMessage

from .harness import FakeCamera
from .rigs import NODE, OUTPUT, PairedCamera, matrix, message_for


def ages(cloud):
    return set(cloud_to_array(cloud)["age"])


def seconds(message):
    return stamp_nanoseconds(message.header.stamp) / 1e9


def channels(cloud):
    return [np.array(channel.values) for channel in cloud.channels]


def test_tracks_overlay_and_parameters(probe, scene):
    process = probe.start("tracker")
    camera, overlays = FakeCamera(probe, OUTPUT), probe.collect(Image, f"{NODE}/overlay")
    camera.connect(scene[0].main.pixels)
    first, second = (camera.ask(frame.main.pixels) for frame in scene[1:3])
    types = {field.name: field.datatype for field in second.fields}
    assert list(types) == ["x", "y", "z", "u", "v", "id", "age", "vx", "vy"]
    assert types["id"] == types["age"] == PointField.UINT32
    a, b = cloud_to_array(first), cloud_to_array(second)
    _, i, j = np.intersect1d(a["id"], b["id"], return_indices=True)
    assert len(i) > 250
    np.testing.assert_allclose(b["vx"][j], (b["x"][j] - a["x"][i]) / 0.05, atol=1e-4)
    overlay = decode(message_for(probe, overlays, second))
    assert 0.02 < (overlay != scene[2].main.pixels).any(axis=2).mean() < 0.3
    assert probe.set(NODE, max_tracks=50, clahe=True).successful
    assert camera.ask(scene[3].main.pixels).width == 50
    assert probe.set(NODE, publish_tf=True).successful == (TFMessage is not None)
    result = probe.set(NODE, base_frame="base_link")
    assert result.successful if TFMessage else "needs the package tf2_msgs" in result.reason
    assert "kernels for odometry" not in process.log


def test_time_jumps_stale_stamps_and_the_reset_service(probe, grey):
    process = probe.start("tracker", vins="mono", queue_size=5)
    restarts = probe.collect(Bool, f"{NODE}/vins/restart")
    camera = FakeCamera(probe, OUTPUT).connect(grey)
    now, answered = camera.time, len(camera.clouds)
    camera.send(grey, now)
    camera.send(grey, now - 0.05)
    assert max(ages(camera.ask(grey, now + 0.05))) > 2
    assert (len(camera.clouds), restarts) == (answered + 1, [])
    assert ages(camera.ask(grey, now - 30)) == {1}
    assert ages(camera.ask(grey, now + 30)) == {1}
    assert probe.call(Trigger, f"{NODE}/reset").success
    assert ages(camera.ask(grey)) == {1}
    probe.wait(lambda: [message.data for message in restarts] == [True] * 3)
    assert all(words in process.log for words in ("time jumped by -30", "is not after the last"))


def test_vins_mono(probe, scene):
    probe.start("tracker", vins="mono")
    features = probe.collect(PointCloud, f"{NODE}/vins/feature")
    camera = FakeCamera(probe, OUTPUT).connect(scene[0].main.pixels)
    cloud = camera.ask(scene[3].main.pixels)
    tracks, message = cloud_to_array(cloud), message_for(probe, features, cloud)
    assert 1 in tracks["age"]
    tracks = tracks[tracks["age"] > 1]
    np.testing.assert_array_equal(
        channels(message), [tracks[n] for n in ("id", "u", "v", "vx", "vy")]
    )
    assert [(p.x, p.y, p.z) for p in message.points] == tracks[["x", "y", "z"]].tolist()


def test_vins_fusion_with_stereo(probe, scene):
    features = probe.collect(PointCloud, f"{NODE}/vins/feature")
    camera = PairedCamera(probe, scene, vins="fusion")
    cloud = camera.ask(scene[1])
    tracks, message = cloud_to_array(cloud), message_for(probe, features, cloud)
    ids, sides, u, _, vx, _, *rest = channels(message)
    assert (len(rest), {point.z for point in message.points}) == (3, {1})
    assert (np.diff(sides) >= 0).all()  # the estimator asserts that the left one comes first
    matched = tracks[(tracks["age"] > 1) & np.isfinite(tracks["right_u"])]
    assert len(matched) > 200
    np.testing.assert_array_equal(
        [ids[sides == 1], u[sides == 1]], [matched["id"], matched["right_u"]]
    )
    assert np.median(np.abs(vx[sides == 1] - matched["vx"])) < 0.02


def test_odometry_follows_rep_103_and_105(probe, scene):
    paths, landmarks = (
        probe.collect(Path, f"{NODE}/path"),
        probe.collect(PointCloud2, f"{NODE}/landmarks"),
    )
    camera = PairedCamera(probe, scene, path_length=5)
    cloud = [camera.ask(frame) for frame in scene[1:11]][-1]
    odometry = message_for(probe, camera.odometry, cloud)
    truth = BODY_FROM_OPTICAL @ np.linalg.inv(camera_pose(0)) @ camera_pose(10)
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("odom", "eye")
    np.testing.assert_allclose(matrix(odometry.pose.pose), truth, atol=0.01)
    assert odometry.pose.pose.position.x > 0.6
    assert odometry.twist.twist.linear.z > 1.2  # forward, in the optical frame
    for covariance in (odometry.pose.covariance, odometry.twist.covariance):
        assert 0 < np.linalg.eigvalsh(covariance.reshape(6, 6)).min() < 1e-3
    path = message_for(probe, paths, cloud)
    assert (len(path.poses), path.poses[-1].pose) == (5, odometry.pose.pose)
    assert 4 < np.median(cloud_to_array(message_for(probe, landmarks, cloud))["z"]) < 15

    assert probe.set(NODE, body_frame="camera_link").successful
    body = message_for(probe, camera.odometry, camera.ask(scene[11]))
    assert (body.child_frame_id, body.twist.twist.linear.x > 1.2) == ("camera_link", True)
    assert matrix(body.pose.pose)[2, 2] > 0.99
    assert probe.call(Trigger, f"{NODE}/reset").success
    origin = message_for(probe, camera.odometry, camera.ask(scene[12]))
    np.testing.assert_array_equal(matrix(origin.pose.pose), np.eye(4))
    camera.pose(scene[13])
    starts = [
        m for m in camera.odometry if min(m.pose.covariance[0], m.twist.covariance[0]) >= 9999
    ]
    assert starts[-2:] == [body, origin]  # as RTAB-Map tells them
    assert starts[:-2] in ([], camera.odometry[:1])  # the first may precede our subscription


def test_a_missing_partner_never_stalls_and_loss_is_reported(probe, scene):
    camera = PairedCamera(probe, scene)
    assert np.isnan(cloud_to_array(camera.ask(scene[1], skew=0.02))["right_u"]).all()
    held = message_for(probe, camera.odometry, camera.left.ask(scene[2].main.pixels))
    assert camera.left.ask(np.zeros((480, 752), np.uint8)).width == 0
    assert probe.status("odometry", "tracking lost")["level"] == ERROR
    assert camera.odometry[-1] is held
    camera.ask(scene[9])
    truth = BODY_FROM_OPTICAL @ np.linalg.inv(camera_pose(0)) @ camera_pose(9)
    np.testing.assert_allclose(matrix(camera.pose(scene[9]).pose.pose), truth, atol=0.03)
    probe.status("odometry", "tracks agree", lambda: camera.send(scene[9]))
    assert camera.process.log.rindex("tracking lost") < camera.process.log.rindex("tracks agree")


def test_a_pair_without_a_baseline_still_gives_tracks(probe, scene):
    camera = PairedCamera(probe, scene)
    camera.right.calibrate(scene[0].main.calibration)
    probe.status("odometry", "baseline is 0", lambda: camera.send(scene[0]))
    assert camera.ask(scene[1]).width == 300


def test_vins_gets_no_more_than_it_holds_and_fusion_hears_restarts(probe, scene):
    probe.start("tracker", "-r", "/vins_restart:=own_restart", vins="fusion", vins_rate=10)
    features = probe.collect(PointCloud, f"{NODE}/vins/feature")
    restarts = [probe.collect(Bool, topic) for topic in ("own_restart", f"{NODE}/vins/restart")]
    camera = FakeCamera(probe, OUTPUT).connect(scene[0].main.pixels)
    assert probe.set(NODE, max_tracks=1500, min_distance=5).successful
    began = camera.time
    assert [camera.ask(frame.main.pixels) for frame in scene[:10]][-1].width > 900
    probe.wait(lambda: features and seconds(features[-1]) > began + 0.42)
    np.testing.assert_allclose(np.diff([seconds(m) for m in features[-5:]]), 0.1)
    assert len(features[-1].points) == 500
    camera.ask(scene[0].main.pixels, camera.time + 30)
    probe.wait(lambda: all(restarts))
