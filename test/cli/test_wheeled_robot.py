"""The commands on a wheeled robot's folders and bags, and ffd export."""

import itertools
import shutil

import cv2
import numpy as np
import pytest

from ffd_ros import Map
from ffd_ros.calibration.base import write_mounting
from ffd_ros.cameras.poses import floor_pose, inverted, make_pose, quaternion, stepped
from ffd_ros.recordings import open_source, scene
from ffd_ros.recordings.scene import rover
from ffd_ros.recordings.trajectory_files import format_trajectory, read_trajectory

from ..bags import Message, WheelPose, write_db3, write_mcap, write_ros1
from ..sequences import START, write_calibration

COUNT, DARK = 24, range(10, 16)


@pytest.fixture(scope="module")
def frames():
    return list(itertools.islice(open_source("scene:rover").frames(pytest.fail), COUNT))


@pytest.fixture(scope="module")
def wheels():
    rows = [row for row in scene.open_wheels().samples() if -0.2 <= row[0] < 1.4]
    return [(START + round(row[0] * 1e9), floor_pose(*row[1:])) for row in rows]


def grey(frame):
    return cv2.cvtColor(frame.main.pixels, cv2.COLOR_BGR2GRAY) * np.uint8(frame.index not in DARK)


@pytest.fixture(scope="module")
def webcam(frames, wheels, tmp_path_factory):
    folder = tmp_path_factory.mktemp("webcam")
    (folder / "images").mkdir()
    for frame in frames:
        cv2.imwrite(str(folder / "images" / f"{frame.name}.png"), grey(frame))
    stamps = (divmod(START + frame.stamp, 10**9) for frame in frames)
    (folder / "times.txt").write_text("".join(f"{s}.{n:09d}\n" for s, n in stamps))
    write_calibration(folder / "camera.yaml", frames[0].main.calibration)
    write_mounting(folder / "base.yaml", rover.MOUNTING)
    (folder / "wheels.txt").write_text(format_trajectory(wheels))
    return folder


def values(pose):
    return (*pose[:3, 3], *quaternion(pose))


def bag_messages(frames, wheels, topics=("/odom",), mounting=rover.MOUNTING, base="chassis"):
    messages = [Message("/tf_static", START - 10**9, [(base, "eye", values(mounting))])]
    for topic, (stamp, pose) in itertools.product(topics, wheels):
        messages.append(Message(topic, stamp, WheelPose(base, values(pose)), "odom"))
    for frame in frames:
        for name, pixels in (("color", grey(frame)), ("depth", frame.partner.pixels)):
            stamp = START + frame.stamp
            messages.append(Message(f"/{name}/camera_info", stamp, frame.main.calibration, "eye"))
            messages.append(Message(f"/{name}/image_raw", stamp, pixels, "eye"))
    return sorted(messages, key=lambda message: message.stamp)


def errors(path):
    poses = np.array(list(read_trajectory(path).values()))
    cameras = [rover.base_pose(index / scene.FRAMES) @ rover.MOUNTING for index in range(COUNT)]
    return np.linalg.norm((poses - inverted(cameras[0]) @ cameras)[:, :3, 3], axis=1)


def test_one_camera_and_wheels_give_poses_a_map_and_a_place_in_it(ffd, webcam, tmp_path):
    result = ffd("odometry", webcam)
    assert (result.code, "one camera, on wheels" in result.err) == (0, True)
    assert errors(tmp_path / "trajectory.txt").max() < 0.06
    assert ffd("map", webcam, "-o", "m.ffdmap").code == 0
    calibration = "--calibration", webcam / "camera.yaml"
    result = ffd("localize", "--map", "m.ffdmap", webcam / "images/000022.png", *calibration)
    assert "1 of 1 frames placed" in result.out
    assert "needs a depth camera or a pair" in ffd("map", webcam, "-o", "n", "--grid", "g.yaml").err
    result = ffd("export", "m.ffdmap", "--grid", "g.yaml", "--ply", "m.ply")
    assert (result.code, "has no grid" in result.err) == (1, True)
    assert ((tmp_path / "m.ply").exists(), (tmp_path / "g.yaml").exists()) == (True, False)
    assert ffd("odometry", webcam, "--no-wheels").code == 2


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("base.yaml", None, "base.yaml is missing"),
        ("base.yaml", "T_cam_base: [1]", "holds no T_base_cam"),
        ("base.yaml", f"T_base_cam: {[2] * 12}", "T_base_cam"),
        ("times.txt", None, "without times"),
        ("wheels.txt", "0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1\n", "stamp both by one clock"),
        ("wheels.txt", "0 0 0 0 1 0 0 0\n", "w must be last"),
        ("wheels.txt", "0 0 0 0 0 0 0 0\n", "no unit quaternion"),
        ("wheels.txt", "0 1.5 2 0.3\n", "line 1: expected"),
    ],
)
def test_a_fault_of_the_folders_files_is_named(ffd, webcam, tmp_path, name, text, words):
    folder = shutil.copytree(webcam, tmp_path / "run")
    (folder / name).unlink()
    if text:
        (folder / name).write_text(text)
    result = ffd("odometry", folder)
    assert (result.code, words in result.err) == (2, True)


@pytest.mark.parametrize("write", [write_mcap, write_db3, write_ros1])
def test_a_bags_wheels_are_found_and_bridge_the_dark(ffd, frames, wheels, tmp_path, write):
    name = {write_mcap: "b.mcap", write_db3: "b.db3", write_ros1: "b.bag"}[write]
    result = ffd("odometry", write(tmp_path / name, bag_messages(frames, wheels)))
    assert (result.code, "warning" in result.err) == (0, False)
    assert errors(tmp_path / "trajectory.txt").max() < 0.03


def test_only_a_topic_that_is_clearly_of_wheels_is_taken_unasked(frames, wheels, tmp_path):
    def opened(*topics, poses=wheels, **flags):
        path = write_mcap(tmp_path / "b.mcap", bag_messages(frames[:1], poses, topics))
        return open_source(str(path), wheels=True, **flags)

    flying = [(stamp, make_pose([0, 0, 0], [0, 0, n / 50])) for n, (stamp, _) in enumerate(wheels)]
    assert not opened("/odom", poses=flying).has_wheels
    assert not opened("/ffd_tracker/odometry").has_wheels
    assert opened("/zed/odom", "/diff_drive_controller/odom").has_wheels
    assert "choose a wheel topic: /a/odom, /b/odom" in opened("/a/odom", "/b/odom").wheel_problem
    assert opened("/a/odom", "/b/odom", wheel_topic="b/odom").has_wheels
    with pytest.raises(ValueError, match="no Odometry messages on /c; it has them on: /a/odom"):
        opened("/a/odom", wheel_topic="/c")
    with pytest.raises(ValueError, match="torso is not in TF"):
        opened(base_frame="torso")


@pytest.mark.parametrize(("base", "flags"), [("base_link", ()), ("cart", ("--base-frame", "cart"))])
def test_a_bags_map_is_level_and_is_exported(ffd, frames, tmp_path, base, flags):
    bag = write_mcap(tmp_path / "b.mcap", bag_messages(frames[:10], [], base=base))
    result = ffd("map", bag, "-o", "m.ffdmap", "--grid", "room.yaml", *flags)
    assert (result.code, "warning" in result.err) == (0, False)
    with Map(tmp_path / "m.ffdmap") as place:
        np.testing.assert_allclose(place.graph.poses[0], rover.MOUNTING, atol=1e-6)
    assert ffd("export", "m.ffdmap", "--grid", "again.yaml", "--plot", "m.png").code == 0
    assert (tmp_path / "again.pgm").read_bytes() == (tmp_path / "room.pgm").read_bytes()
    assert ffd("export", "m.ffdmap", "--grid", "fine.yaml", "--grid-resolution", "0.02").code == 0
    assert "resolution: 0.02" in (tmp_path / "fine.yaml").read_text()
    told = ffd("export", "m.ffdmap").out
    assert all(words in told for words in ("version 2", "keyframes: ", "m^2 free"))
    for outputs in (
        ("--grid", "room.png"),
        ("--ply", "m.ffdmap"),
        ("--grid=x.yaml", "--ply=x.pgm"),
    ):
        assert ffd("export", "m.ffdmap", *outputs).code == 2


def test_planar_keeps_the_base_on_the_floor_though_the_pitch_is_off(ffd, frames, tmp_path):
    stated = stepped(rover.MOUNTING, np.array([0, 0, 0, 0, 0.03, 0]))
    bag = write_mcap(tmp_path / "b.mcap", bag_messages(frames[:10], [], (), stated, "base_link"))

    def most_height(*command):
        assert ffd(*command).code == 0
        poses = np.array(list(read_trajectory(tmp_path / "p.txt").values()))
        return np.abs((stated @ poses @ inverted(stated))[:, 2, 3]).max()

    assert most_height("odometry", bag, "-o", "p.txt") > 0.015
    assert most_height("odometry", bag, "-o", "p.txt", "--planar") < 1e-6
    assert most_height("map", bag, "-o", "m", "--trajectory", "p.txt", "--planar") < 1e-6
    assert most_height("localize", bag, "--map", "m", "-o", "p.txt", "--planar") < 1e-6
    assert "--planar needs the camera's mounting" in ffd("odometry", "scene", "--planar").err
