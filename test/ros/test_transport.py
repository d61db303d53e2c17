"""Faults of transport and timing."""

import re
import signal
import sys

import cv2
import numpy as np
import pytest
from rclpy.duration import Duration
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image, PointCloud2

from ffd_ros.ros.diagnostics import ERROR
from ffd_ros.ros.resources import large_frame_environment

from .harness import BEST_EFFORT, PATIENCE, FakeCamera

OUTPUT = "ffd_detector/keypoints"
SLOW = {"profile": "robust", "descriptor": "rootsift", "threads": 1}


def test_follows_a_camera_that_starts_late_and_restarts_with_another_reliability(probe, grey):
    process = probe.start("detector")
    probe.wait(lambda: "listening" in process.log)
    for qos, name in ((BEST_EFFORT, "best effort"), (10, "reliable"), (BEST_EFFORT, "best effort")):
        camera = FakeCamera(probe, OUTPUT, qos=qos)
        probe.status("input", reliability=name)
        assert camera.connect(grey).ask(grey).width > 0
        probe.node.destroy_publisher(camera.images)


def test_silence_is_explained_even_while_simulated_time_stands(probe):
    process = probe.start("detector", use_sim_time=True)
    assert probe.status("input", "no publisher on")["level"] == ERROR
    probe.node.create_publisher(Image, "cam/image_raw", 1)
    probe.status("input", f"remap `image` to one of: {probe.namespace}/cam/image_raw")
    probe.node.create_publisher(CompressedImage, "image/compressed", 1)
    probe.status("input", "transport:=compressed")
    probe.node.create_publisher(Image, "image", BEST_EFFORT)
    probe.status("input", "fastdds.xml")
    probe.wait(lambda: "frames over 0.5 MB" in process.log)
    times = [
        re.search(rf"\[([\d.]+)\].*{word}", process.log)[1] for word in ("listening", "no images")
    ]
    assert float(times[1]) - float(times[0]) > 9  # a driver that is starting raises no alarm


@pytest.mark.skipif(not large_frame_environment(), reason="our Fast DDS profile does not apply")
def test_large_best_effort_frames_from_the_player_arrive(probe, colour, tmp_path):
    cv2.imwrite(str(tmp_path / "a.bmp"), cv2.resize(colour, (1920, 1080)))
    probe.start("detector")
    clouds = probe.collect(PointCloud2, OUTPUT)
    options = {"encoding": "rgb8", "reliability": "best_effort", "rate": 10, "loop": True}
    probe.start("player", source=str(tmp_path / "a.bmp"), **options)
    probe.wait(lambda: len(clouds) >= 20)
    stamps = [cloud.header.stamp.sec + cloud.header.stamp.nanosec / 1e9 for cloud in clouds]
    assert np.median(np.diff(stamps)) < 0.15  # consecutive frames


def test_the_users_own_profile_is_left_alone(monkeypatch):
    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", "own.xml")
    assert large_frame_environment() == {}


def test_outputs_are_reliable_and_a_frozen_reader_stalls_nothing(probe, scene):
    probe.start("detector")
    image = scene[0].main.pixels
    camera = FakeCamera(probe, OUTPUT).connect(image)
    (publisher,) = probe.node.get_publishers_info_by_topic(f"{probe.namespace}/{OUTPUT}")
    assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    program = (
        "import rclpy; from sensor_msgs.msg import Image, PointCloud2; rclpy.init();"
        f"n = rclpy.create_node('reader', namespace='{probe.namespace}');"
        f"n.create_subscription(PointCloud2, '{OUTPUT}', lambda _: print('cloud'), 1);"
        "n.create_subscription(Image, 'ffd_detector/overlay', lambda _: print('overlay'), 1);"
        "rclpy.spin(n)"
    )
    reader = probe.run([sys.executable, "-u", "-c", program])
    probe.wait(
        lambda: "cloud" in reader.log and "overlay" in reader.log, lambda: camera.send(image)
    )
    reader.popen.send_signal(signal.SIGSTOP)
    assert all(camera.ask(image).width for _ in range(60))
    reader.stop(signal.SIGKILL)  # rclpy may hang if it is interrupted just as it thaws


#: The detector's node, but it finishes no frame while a file exists.
HELD = """
import os, sys, time
from ffd_ros import Detector
from ffd_ros.ros import main
hold, detect = sys.argv.pop(1), Detector.detect
def held(*arguments, **options):
    while os.path.exists(hold):
        time.sleep(0.01)
    return detect(*arguments, **options)
Detector.detect = held
sys.exit(main.detector())
"""


def test_the_newest_frame_wins_and_drops_are_counted(probe, grey, tmp_path):
    def dropped_until(image):
        """Only a status that came after an image can tell of its size."""
        return int(probe.status("input", size="{1}x{0}".format(*image.shape))["frames_dropped"])

    hold, first, last = tmp_path / "hold", grey[:-1], grey[:-2]
    probe.run([sys.executable, "-c", HELD, hold, "--ros-args", "-r", f"__ns:={probe.namespace}"])
    camera = FakeCamera(probe, OUTPUT).connect(grey)
    hold.touch()
    camera.send(first)
    before, answered = dropped_until(first), len(camera.clouds)
    sent = [camera.send(image) for image in (*[grey] * 38, last)]
    assert camera.images.wait_for_all_acked(Duration(seconds=PATIENCE))
    hold.unlink()
    camera.answer(sent[-1])
    answered = len(camera.clouds) - answered
    assert answered <= 5  # the first, one queued, one being received, and two that DDS keeps
    # Equal, except on Humble, which cannot see DDS's losses.
    assert 0 < dropped_until(last) - before <= 40 - answered


def test_a_queue_loses_nothing(probe, grey):
    probe.start("detector", queue_size=50, **SLOW)
    camera = FakeCamera(probe, OUTPUT).connect(grey)
    sent = [camera.send(grey) for _ in range(40)]
    camera.answer(sent[-1])
    assert [cloud.header for cloud in camera.clouds[-40:]] == sent
