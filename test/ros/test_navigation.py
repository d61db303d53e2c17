"""The mapper as Nav2 and an operator meet it, on a robot whose wheels are in TF alone."""

import dataclasses

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import TimeReference

from ffd_ros import Map, Mapper
from ffd_ros.cameras.poses import floor_pose, inverted
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.ros import keyframes
from ffd_ros.ros.diagnostics import ERROR, OK, WARN
from ffd_ros.ros.inputs.initial_pose import InitialPose
from ffd_ros.ros.inputs.tf_listener import TFMessage
from ffd_ros.ros.outputs.messages import pose_message, pose_of, segment_message, transform_message
from test.mapping.hall import box, drive
from test.mapping.simulator import Site

from .harness import LATCHED, header

pytest.importorskip("tf2_msgs")

WALL = box((3.6, 3.8), (-5, 5), (0, 3))
UNMAPPED = Site.wall(seed=9) + Site.ring(seed=9)


def saved(path, site, boxes=(WALL,)):
    with Mapper(path) as mapper:
        for keyframe in drive(site, [(0, 0, 0), (0, 1, 0)], lambda _: boxes):
            mapper.add(keyframe)
    return str(path)


class Robot:
    """Its tracker and its wheels each have an odom of their own. A tick is 0.1 s."""

    def __init__(self, probe, site, sees=True, **parameters):
        self.probe, self.site, create = probe, site, probe.node.create_publisher
        self.place, self.seconds, self.segment = floor_pose(0, 0, 0), 200.0, 0
        self.tracker_odom, self.wheel_odom = floor_pose(0, 0, 0), floor_pose(5, -3, 1)
        self.sees, self.tf_lag, self.rival = True, 0, False
        self._ticks, self._unsent = 0, []
        self._topics = {
            name: create(kind, f"ffd_tracker/keyframes{name}", 100)
            for name, kind in (keyframes.TOPICS | keyframes.LATER_TOPICS).items()
        }
        self._odometry = create(Odometry, "ffd_tracker/odometry", 100)
        self._segments = create(TimeReference, "ffd_tracker/segment", 100)
        self._tf = create(TFMessage, "tf", 100)
        self._clicks = create(PoseWithCovarianceStamped, "initialpose", 1)
        self._heard = probe.collect(TFMessage, "tf")
        self.process = probe.start(
            "mapper", "-r", "/tf:=tf", "-r", "/tf_static:=none", **parameters
        )
        own = *self._topics.values(), self._odometry, self._segments, self._clicks
        probe.wait(lambda: all(each.get_subscription_count() for each in own))
        probe.wait(lambda: self._tf.get_subscription_count() > 1)
        self.sees = False
        self.run(4)
        self.sees = sees

    def tick(self, step=(0, 0, 0)):
        self.seconds, self._ticks = round(self.seconds + 0.1, 1), self._ticks + 1
        self.place = self.place @ floor_pose(*step)
        stamp = round(self.seconds * 1e9)
        self._unsent.append(Link.of(stamp, "odom", "base_link", self.wheel_odom @ self.place))
        # Each is sent once and in order, since an older stamp would be a clock that goes back.
        links = [self._unsent.pop(0) for _ in range(len(self._unsent) - self.tf_lag)]
        links += [Link.of(stamp, "earth", "odom", np.eye(4))] * self.rival
        self._tf.publish(TFMessage(transforms=list(map(transform_message, links))))
        if not self.sees:
            return
        message = Odometry(header=header(self.seconds, "odom"), child_frame_id="base_link")
        message.pose.pose = pose_message(self.tracker_odom @ self.place)
        self._segments.publish(segment_message(message.header, self.segment, 0))
        self._odometry.publish(message)
        if self._ticks % 3 == 0:
            self._send_keyframe(stamp)

    def _send_keyframe(self, stamp):
        heading = np.arctan2(self.place[1, 0], self.place[0, 0])
        (keyframe,) = drive(self.site, [(*self.place[:2, 3], heading)], lambda _: [WALL])
        keyframe = dataclasses.replace(
            keyframe,
            stamp=stamp,
            pose=self.tracker_odom @ keyframe.pose,
            covariance=1e-5 * self._ticks * np.diag([1, 1, 1, 1e-4, 1e-4, 1e-4]),
            segment=self.segment,
        )
        messages = keyframes.to_messages(keyframe, header(self.seconds), "odom", "base_link")
        for publisher, message in zip(self._topics.values(), messages, strict=True):
            publisher.publish(message)

    def run(self, ticks, step=(0, 0, 0)):
        """Return the transforms of that time."""
        count = len(self.transforms)
        for _ in range(ticks):
            self.tick(step)
            self.probe.pause(0.1)
        return self.transforms[count:]

    @property
    def transforms(self):
        return [t for m in self._heard for t in m.transforms if t.header.frame_id == "map"]

    def error(self, transform, true=None):
        found = pose_of(transform.transform) @ self.wheel_odom @ self.place
        return np.abs(found - (self.place if true is None else true)).max()

    def wait_at(self, true=None):
        count = len(self.transforms)

        def is_there():
            return any(self.error(each, true) < 0.05 for each in self.transforms[count:][-1:])

        self.probe.wait(is_there, self.tick)

    def click(self, *place, frame="map"):
        message = PoseWithCovarianceStamped(header=header(0, frame))
        message.pose.pose = pose_message(floor_pose(*place))
        self._clicks.publish(message)

    def status(self, words, part="place", **values):
        return self.probe.status(part, words, self.tick, **values)


def longest_pause(transforms, end):
    stamps = sorted(stamp_nanoseconds(each.header.stamp) / 1e9 for each in transforms)
    return np.diff([*stamps, max(end, stamps[-1])]).max()


def test_a_blank_view_costs_neither_the_transform_nor_the_maps_unity(probe, tmp_path):
    robot = Robot(probe, Site.wall() + Site.wall(3).moved(-8, 0, 0), map_file=str(tmp_path / "m"))
    robot.wait_at()
    assert robot.status("localised: the map is in view")["level"] == OK
    robot.sees = False
    transforms = robot.run(20, step=(0, 0, np.pi / 20))
    assert longest_pause(transforms, robot.seconds) < 0.5
    assert max(map(robot.error, transforms)) < 0.05
    robot.sees, robot.segment, robot.tracker_odom = True, 1, floor_pose(1, 2, -np.pi)
    transforms += robot.run(15)
    assert longest_pause(transforms, robot.seconds) < 0.5
    assert max(map(robot.error, transforms)) < 0.05
    robot.status("mapping", "map", keyframes=2, not_joined=0)


def test_late_wheels_are_borne_and_a_jump_or_a_clock_that_goes_back_is_mended(probe, tmp_path):
    site = Site.wall()
    robot = Robot(probe, site, map_file=saved(tmp_path / "m", site), mode="localize")
    robot.wait_at()
    robot.run(8)
    robot.tf_lag = 8
    transforms = robot.run(25, step=(0.01, 0, 0))
    assert longest_pause(transforms, robot.seconds) < 0.5
    assert max(map(robot.error, transforms)) < 0.05
    robot.tf_lag, robot.sees = 0, False
    robot.run(3)
    robot.wheel_odom = inverted(robot.place)  # as TurtleBot3's reset does
    robot.run(3)
    assert not robot.run(5)
    robot.status("no transform: odom has jumped")
    robot.sees = True
    robot.wait_at()
    robot.seconds, robot.segment, robot.wheel_odom = 80.0, 1, floor_pose(2, 2, 2)
    robot.wait_at()


def test_another_parent_of_odom_is_named_and_the_transform_withheld(probe):
    robot = Robot(probe, Site.wall())
    robot.wait_at()
    robot.rival = True
    assert robot.status("another node publishes earth -> odom")["level"] == WARN
    assert not robot.run(5)
    robot.rival, robot.seconds = False, robot.seconds + 10
    robot.wait_at()


def test_variances_of_zero_count_as_not_given():
    message = PoseWithCovarianceStamped()
    message.pose.covariance[0] = 4.0
    variances = InitialPose.of(message, "map").covariance.diagonal()
    assert (variances[0], variances[1]) == (4.0, 0.25)


def test_an_initial_pose_serves_at_once_and_gives_way_to_a_view(probe, tmp_path):
    site = Site.wall()
    file = saved(tmp_path / "m", site)
    robot = Robot(probe, UNMAPPED, map_file=file, mode="localize", initial_pose=[1.0, 2.0, 0.5])
    robot.wait_at(floor_pose(1, 2, 0.5))
    assert robot.status("localised: by the initial pose")["level"] == WARN
    robot.sees = False  # and it drives on
    robot.run(5, step=(0.1, 0, 0))
    robot.click(9, 9, 0, frame="odom")
    probe.wait(lambda: "set RViz's fixed frame to map" in robot.process.log, robot.tick)
    robot.click(-4, 3, 2)
    robot.wait_at(floor_pose(-4, 3, 2))
    assert "three numbers" in probe.set("ffd_mapper", initial_pose="1 2").reason
    robot.sees, robot.site = True, site
    robot.wait_at()
    assert robot.status("the map is in view")["level"] == OK


def test_an_initial_pose_counts_from_its_own_time_and_outranks_an_old_view(probe, tmp_path):
    site = Site.wall()
    file = saved(tmp_path / "m", site)
    robot = Robot(probe, UNMAPPED, sees=False, map_file=file, mode="localize")
    robot.run(12)
    robot.click(1, 2, 0)
    robot.run(3)
    robot.run(10, step=(0.1, 0, 0))
    robot.sees = True
    robot.wait_at(floor_pose(2, 2, 0))
    robot.site = site
    robot.wait_at()
    robot.sees = False
    robot.status("localised: by odom alone")
    robot.click(-4, 3, 2)
    robot.wait_at(floor_pose(-4, 3, 2))
    assert robot.status("by the initial pose")["level"] == WARN


def test_an_initial_pose_that_is_set_again_serves_on_another_floor(probe, tmp_path):
    first, second = (saved(tmp_path / f"floor{seed}", Site.wall(seed)) for seed in (4, 5))
    robot = Robot(probe, UNMAPPED, map_file=first, mode="localize", initial_pose="1 2 0")
    robot.wait_at(floor_pose(1, 2, 0))
    robot.run(5, step=(0.1, 0, 0))
    assert probe.set("ffd_mapper", map_file=second, initial_pose="1 2 0").successful
    robot.wait_at(floor_pose(1, 2, 0))


@pytest.mark.parametrize("fault", ["carried", "reset"])
def test_wheels_that_cannot_know_the_way_join_no_room_to_the_map(probe, tmp_path, fault):
    robot = Robot(probe, Site.wall() + Site.wall(3).moved(0, 20, 0), map_file=str(tmp_path / "m"))
    robot.wait_at()
    robot.sees = False
    robot.run(5)
    robot.place = floor_pose(0, 20, 0)
    robot.wheel_odom = robot.wheel_odom @ inverted(robot.place)
    if fault == "reset":
        robot.wheel_odom = floor_pose(0, 0, 3) @ robot.wheel_odom
    robot.run(5)
    robot.sees, robot.segment, robot.tracker_odom = True, 1, inverted(robot.place)
    robot.status("mapping", "map", keyframes=2, not_joined=1)
    words = "has the robot been carried?" if fault == "carried" else "the place is not known"
    assert robot.status(words)["level"] == WARN


def test_the_place_is_not_ok_once_no_transform_goes_out(probe):
    robot = Robot(probe, Site.wall())
    robot.wait_at()
    robot.status("localised")
    assert probe.status("place", "the place is known, but no transform")["level"] == WARN


def test_the_mode_and_the_file_change_while_it_runs(probe, tmp_path):
    site, upstairs = Site.wall(), Site.wall(5)
    other = saved(tmp_path / "upstairs", upstairs, [box((2, 2.2), (-9, 9), (0, 3))])
    robot, first = Robot(probe, site), str(tmp_path / "first")
    robot.wait_at()
    assert "needs a map_file" in probe.set("ffd_mapper", mode="localize").reason
    assert "is not a map" in probe.set("ffd_mapper", map_file=__file__).reason
    assert "does not exist" in probe.set("ffd_mapper", map_file=first, mode="localize").reason
    assert probe.set("ffd_mapper", map_file=first).successful  # which saves what there is
    robot.status("mapping", "map", file=first, keyframes=1)
    robot.site = UNMAPPED
    assert probe.set("ffd_mapper", mode="localize").successful
    robot.status("localising only", "map")
    assert robot.run(5)
    with Mapper(first):  # The file is free, and now has another writer.
        assert probe.set("ffd_mapper", mode="map").successful
        assert robot.status("being written by another program", "map")["level"] == ERROR

    assert probe.set("ffd_mapper", map_file=other, mode="localize").successful
    robot.status("the place is not known")
    assert not robot.run(5)
    grids = probe.collect(OccupancyGrid, "map", LATCHED)
    with Map(other) as place:
        probe.wait(lambda: grids and list(grids[-1].data) == place.grid().cells.ravel().tolist())
    assert probe.set("ffd_mapper", grid_resolution=0.1).successful
    probe.wait(lambda: grids[-1].info.resolution == pytest.approx(0.1))
    robot.site = upstairs
    robot.wait_at()


def test_a_saved_maps_grid_needs_no_robot(probe, tmp_path):
    probe.start("mapper", map_file=saved(tmp_path / "m", Site.wall()), mode="localize")
    assert probe.status("grid", "published on")["level"] == OK
    grids = probe.collect(OccupancyGrid, "map", LATCHED)  # which comes late
    assert 100 in probe.wait(lambda: grids)[0].data
