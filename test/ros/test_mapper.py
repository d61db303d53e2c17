"""ffd_mapper, behind a real tracker and behind simulated keyframes."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2, TimeReference
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from ffd_ros import Map, Mapper
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.recordings.scene import camera_pose
from ffd_ros.ros import keyframes
from ffd_ros.ros.inputs.tf_listener import LONG_GLANCE_SECONDS, TfListener, TFMessage
from ffd_ros.ros.inputs.tracker_poses import TrackerPoses
from ffd_ros.ros.outputs.map_frame import MapFrameOutput
from ffd_ros.ros.outputs.messages import (
    pose_message,
    pose_of,
    segment_message,
    segment_of,
    transform_message,
)
from ffd_ros.ros.outputs.odom_frame import START_VARIANCE
from ffd_ros.ros.outputs.settings import MapSettings
from test.mapping.simulator import Site, at, circle

from .harness import header
from .rigs import PairedCamera, matrix, message_for

LAP = circle(24)
START = BODY_FROM_OPTICAL @ np.linalg.inv(LAP[0])  # from the simulator's world to the map


def test_a_keyframe_survives_its_messages():
    sent = dataclasses.replace(
        list(Site.ring().tour(LAP, level=True))[3], image=b"picture", start=7, segment=12
    )
    messages = keyframes.to_messages(sent, header(3), "odom")
    got = keyframes.from_messages(messages)
    assert (got.stamp, got.image, got.features.camera) == (
        sent.stamp,
        b"picture",
        sent.features.camera,
    )
    assert (got.start, got.segment) == (7, 12)
    assert got.features.table.tobytes() == sent.features.table.tobytes()
    for name in ("pose", "covariance", "down"):
        np.testing.assert_allclose(getattr(got, name), getattr(sent, name), atol=1e-12)
    messages.cloud.fields = messages.cloud.fields[:3]
    with pytest.raises(ValueError, match="not one with the fields"):
        keyframes.from_messages(messages)


class FakeTracker:
    """Sends keyframes, and odometry there. It has the topics of 0.3.0, and may get ~/segment."""

    def __init__(self, probe, node="ffd_tracker"):
        self.probe, create = probe, probe.node.create_publisher
        self.topics = [
            create(kind, f"{node}/keyframes{n}", 100) for n, kind in keyframes.TOPICS.items()
        ]
        self.odometry = create(Odometry, f"{node}/odometry", 100)
        self.segments = None
        self.poses = probe.collect(PoseWithCovarianceStamped, "ffd_mapper/pose")
        probe.wait(
            lambda: all(each.get_subscription_count() for each in (*self.topics, self.odometry))
        )
        probe.status("map")

    def add_segments(self):
        self.segments = self.probe.node.create_publisher(TimeReference, "ffd_tracker/segment", 100)
        self.probe.wait(self.segments.get_subscription_count)

    def send(self, keyframe, part=slice(None)):
        messages = keyframes.to_messages(keyframe, header(keyframe.stamp / 1e9), "odom")
        for topic, message in list(zip(self.topics, messages[:6], strict=True))[part]:
            topic.publish(message)

    def move(self, keyframe, variance=1e-6, later=0.1):
        message = Odometry(
            header=header(keyframe.stamp / 1e9 + later, "odom"), child_frame_id="eye"
        )
        message.pose.pose, message.pose.covariance = (
            pose_message(keyframe.pose),
            (variance * np.eye(6)).ravel(),
        )
        if self.segments:
            self.segments.publish(segment_message(message.header, keyframe.segment, keyframe.start))
        self.odometry.publish(message)

    def wait_at(self, keyframe, true, tolerance=0.05):
        def there():
            if not self.poses:
                return False
            return np.abs(matrix(self.poses[-1].pose.pose) - START @ true).max() < tolerance

        self.probe.wait(there, lambda: self.move(keyframe))


def test_a_loop_is_closed_shown_and_kept_after_a_kill(probe, tmp_path):
    process = probe.start(
        "mapper", "-r", "keyframes:=front/keyframes", map_file=str(tmp_path / "m")
    )
    tracker, graphs = FakeTracker(probe, "front"), probe.collect(MarkerArray, "ffd_mapper/graph")
    clouds = probe.collect(PointCloud2, "ffd_mapper/landmarks")
    for keyframe in Site.ring().tour(LAP, (0.002, 0, 0, 0, 0, 0.003), start=1):
        tracker.send(keyframe)
    # A keyframe is counted before its loop is closed.
    probe.wait(lambda: int(probe.status("map", "mapping", keyframes=24)["loops"]))
    assert np.abs(keyframe.pose - START @ LAP[-1]).max() > 0.2
    tracker.wait_at(keyframe, LAP[-1])
    probe.wait(lambda: graphs and len(graphs[-1].markers[0].points) == 24 and clouds)
    counts = {marker.ns: len(marker.points) for marker in graphs[-1].markers}
    assert (counts["odometry"], counts["loops"] > 1) == (46, True)
    assert (clouds[-1].header.frame_id, clouds[-1].width > 100) == ("map", True)
    process.stop(9)
    with Map(tmp_path / "m") as place:
        assert len(place) == 24


def localising(probe, tmp_path, *arguments):
    site = Site.ring()
    with Mapper(tmp_path / "m") as mapper:
        for keyframe in site.tour(LAP):
            mapper.add(keyframe)
    probe.start("mapper", *arguments, map_file=str(tmp_path / "m"), mode="localize")
    return site, FakeTracker(probe)


def test_nothing_is_published_until_the_place_is_known_nor_after_a_reset_or_a_loss(probe, tmp_path):
    site, tracker = localising(probe, tmp_path)
    tracker.add_segments()
    (stranger,) = Site.wall(4).tour([at(0, 0)], start=1)
    tracker.send(stranger)
    probe.status(
        "place",
        "no transform: nothing in view",
        lambda: tracker.move(stranger) or tracker.send(stranger),
    )
    assert not tracker.poses
    breaks = (
        (7, 0, START_VARIANCE, 0.2),  # The tracker is started again.
        (20, 0, 1e-6, -0.8),  # The clock goes back.
        (15, 1, 1e-6, 0.2),  # A loss begins a new segment.
    )
    for start, (index, segment, variance, later) in enumerate(breaks, 2):
        (keyframe,) = site.tour([LAP[index]], start=start)
        tracker.send(keyframe)
        tracker.wait_at(keyframe, LAP[index])
        tracker.move(dataclasses.replace(keyframe, segment=segment), variance, later)
        probe.pause(0.3)
        assert tracker.poses[-1].header.stamp.nanosec < 1.5e8


def test_a_looped_bags_keyframe_is_not_completed_by_its_last_runs_messages(probe, tmp_path):
    site, tracker = localising(probe, tmp_path)
    (old,), (other,), (new,) = (
        site.tour([LAP[index]], start=start) for index, start in ((3, 5), (4, 6), (15, 5))
    )
    tracker.send(old, slice(1, None))  # its odometry is lost
    tracker.send(other)
    tracker.wait_at(other, LAP[4])
    new = dataclasses.replace(new, start=old.start + 1)
    tracker.move(new, later=-0.1)
    tracker.send(new, slice(1))
    probe.pause(0.3)
    tracker.send(new, slice(1, None))
    tracker.wait_at(new, LAP[15])


class DrivenOutput:
    """The mapper's output, which is handed its messages in an order that the test chooses."""

    def __init__(self, probe, topics):
        self.probe, self.topics = probe, topics
        self.output = MapFrameOutput(probe.node, TfListener(probe.node, pytest.fail), MapSettings())
        self.input = TrackerPoses(self.output.take_pose)
        self.poses = probe.collect(PoseWithCovarianceStamped, "~/pose")
        probe.wait(self.output._publisher.get_subscription_count)

    def place(self, second, segment=0):
        belief = SimpleNamespace(pose=np.eye(4), covariance=np.eye(6))
        keyframe = Keyframe(second * 10**9, None, np.eye(4), None, None, segment=segment)
        self.output.take_keyframe(keyframe, keyframes.FrameNames("odom", "eye"), belief)

    def move(self, *seconds, segment=0, variance=1e-6):
        """All messages of one topic come before any of the other."""
        for topic in self.topics:
            for second in seconds:
                message = Odometry(header=header(second, "odom"))
                message.pose.covariance = variance * np.eye(6).ravel()
                if topic == "segment":
                    self.input.take_segment(segment_message(message.header, segment, 0))
                else:
                    self.input.take_odometry(message)

    def seconds_published(self, last):
        self.probe.wait(lambda: self.poses and self.poses[-1].header.stamp.sec == last)
        return [pose.header.stamp.sec for pose in self.poses]


EITHER_ORDER = [("segment", "odometry"), ("odometry", "segment")]


@pytest.mark.parametrize("topics", EITHER_ORDER, ids=" before ".join)
def test_a_new_segment_has_no_pose_until_one_of_its_keyframes_is_placed(probe, topics):
    mapper = DrivenOutput(probe, topics)
    mapper.place(1)
    mapper.move(1, 2)
    mapper.move(3, 4, segment=1)
    assert not mapper.output.is_known
    mapper.place(2)  # A late keyframe of the old segment does not help.
    mapper.move(5, segment=1)
    mapper.place(5, segment=1)
    mapper.move(6, 7, segment=1)
    assert mapper.seconds_published(last=7) == [1, 2, 6, 7]


@pytest.mark.parametrize("topics", [*EITHER_ORDER, ("odometry",)], ids=" before ".join)
def test_a_large_covariance_alone_does_not_withhold_the_pose(probe, topics):
    mapper = DrivenOutput(probe, topics)
    mapper.place(1)
    for second, variance in enumerate((1e-6, 100, 100, 1e-9), 1):
        mapper.move(second, variance=variance)
    assert mapper.seconds_published(last=4) == [1, 2, 3, 4]


def test_a_tracker_without_segments_is_served_whatever_its_keyframes_are_numbered(probe):
    mapper = DrivenOutput(probe, ["odometry"])
    mapper.move(1)
    mapper.place(1, segment=3)
    mapper.move(2, 3)
    assert mapper.seconds_published(last=3) == [2, 3]


@pytest.mark.parametrize("topics", [*EITHER_ORDER, ("odometry",)], ids=" before ".join)
def test_a_marked_start_keeps_the_place_of_its_own_keyframe(probe, topics):
    mapper = DrivenOutput(probe, topics)
    mapper.place(1)
    mapper.move(1)
    mapper.move(2, variance=START_VARIANCE)
    assert not mapper.output.is_known
    mapper.place(2)
    mapper.move(3)
    assert mapper.seconds_published(last=3) == [1, 3]


@pytest.mark.skipif(not TFMessage, reason="tf2_msgs is not installed")
@pytest.mark.parametrize("other", [None, make_pose([0, 0, 1], [3, 2, 0])])
def test_the_transform_completes_whichever_odometry_tf_has(probe, tmp_path, other):
    heard, tf = probe.collect(TFMessage, "tf"), probe.node.create_publisher(TFMessage, "tf", 100)
    site, tracker = localising(probe, tmp_path, "-r", "/tf:=tf", "-r", "/tf_static:=tf_static")
    (keyframe,) = site.tour([LAP[7]], start=5)
    if other is not None:
        probe.wait(lambda: tf.get_subscription_count() > 1)
        probe.pause(0.5)  # until the mapper knows of the publisher too
        for second, side in ((4, -1), (6, 1)):
            moving = make_pose([0, 0, 0], [side, 0, 0]) @ other
            link = Link.of(second * 10**9, "odom", "eye", moving)
            tf.publish(TFMessage(transforms=[transform_message(link)]))
        probe.pause(0.5)
    tracker.send(keyframe)
    tracker.wait_at(keyframe, LAP[7])

    def dated_ahead():
        return [t for m in heard for t in m.transforms if t.header.stamp.nanosec == 300_000_000]

    link = probe.wait(dated_ahead, lambda: tracker.move(keyframe))[-1]
    own = pose_of(link.transform)
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    assert np.abs(own @ (keyframe.pose if other is None else other) - START @ LAP[7]).max() < 0.05


@pytest.mark.skipif(not TFMessage, reason="tf2_msgs is not installed")
def test_the_robots_odometry_is_still_heard_when_the_first_glances_are_over(probe, tmp_path):
    heard, tf = probe.collect(TFMessage, "tf"), probe.node.create_publisher(TFMessage, "tf", 100)
    site, tracker = localising(probe, tmp_path, "-r", "/tf:=tf", "-r", "/tf_static:=tf_static")
    probe.wait(lambda: tf.get_subscription_count() > 1)

    def drive_to(keyframe, true, by_wheels):
        link = Link.of(keyframe.stamp, "odom", "eye", by_wheels)
        tf.publish(TFMessage(transforms=[transform_message(link)]))
        probe.pause(0.5)
        tracker.send(keyframe)

        def is_completed():
            ours = [t for m in heard for t in m.transforms if t.child_frame_id == "odom"]
            return ours and np.allclose(
                pose_of(ours[-1].transform) @ by_wheels, START @ true, atol=0.05
            )

        probe.wait(is_completed, lambda: tracker.move(keyframe))

    first, second = site.tour(LAP[7:9], start=5)
    drive_to(first, LAP[7], make_pose([0, 0, 1], [3, 2, 0]))
    probe.pause(LONG_GLANCE_SECONDS + 0.5)
    drive_to(second, LAP[8], make_pose([0, 0, 2], [-1, 4, 0]))


def test_behind_a_tracker_the_pose_in_the_map_outlasts_a_reset(probe, scene):
    mapper, poses = (
        probe.start("mapper"),
        probe.collect(PoseWithCovarianceStamped, "ffd_mapper/pose"),
    )
    segments = probe.collect(TimeReference, "ffd_tracker/segment")
    camera = PairedCamera(probe, scene)
    probe.wait(lambda: poses, lambda: camera.send(scene[0]))
    for frame in scene[1:12]:
        camera.ask(frame)
    before = message_for(probe, segments, camera.pose(scene[12]))
    probe.call(Trigger, "ffd_tracker/reset")
    odometry = camera.pose(scene[14])
    after = message_for(probe, segments, odometry)
    assert segment_of(after) > segment_of(before)
    assert stamp_nanoseconds(before.time_ref) < stamp_nanoseconds(before.header.stamp)
    assert (after.header, after.time_ref) == (odometry.header, odometry.header.stamp)
    assert np.abs(matrix(odometry.pose.pose)[:3, 3]).max() < 0.01
    true = BODY_FROM_OPTICAL @ np.linalg.inv(camera_pose(0)) @ camera_pose(14)
    probe.wait(
        lambda: np.abs(matrix(poses[-1].pose.pose) - true).max() < 0.03,
        lambda: camera.send(scene[14]),
    )
    assert "the map will not be kept" in mapper.log
    assert mapper.stop() == 0


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"mode": "localize"}, "needs a map_file"), ({"map_file": __file__}, "is not a map")],
)
def test_what_cannot_work_ends_the_start(probe, parameters, words):
    process = probe.start("mapper", **parameters)
    assert (process.popen.wait(90), words in process.log) == (2, True)
