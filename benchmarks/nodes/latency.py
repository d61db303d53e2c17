"""From publishing an image to receiving its cloud, and from starting a node to its first."""

from __future__ import annotations

import itertools
import re
import sys
import tempfile
import time
from collections.abc import Callable

import cv2
import numpy as np
from std_msgs.msg import Header

from benchmarks.report import Report, Target, at_most
from ffd_ros import Calibration, Camera, Detector, Tracker
from ffd_ros.ros.main import command
from ffd_ros.ros.outputs.messages import image_message
from ffd_ros.ros.resources import large_frame_environment
from test.ros.harness import FakeCamera, Probe

_PERIOD = 1 / 30
_BLOCKS, _FRAMES = 10, 30
_LENS = Calibration(
    752, 480, (458.7, 0, 367.2, 0, 457.3, 248.4, 0, 0, 1), d=(-0.283, 0.074, 2e-4, 2e-5)
)
_VIEWER = (
    "import rclpy; from sensor_msgs.msg import Image; rclpy.init();"
    "n = rclpy.create_node('viewer');"
    "n.create_subscription(Image, 'watched/overlay', lambda _: print('frame'), 1); rclpy.spin(n)"
)


def _bare(probe: Probe, model: FakeCamera, image: np.ndarray) -> FakeCamera:
    """Start a bare node whose clouds are as large as those that `model` gets."""
    bare = [sys.executable, "-m", "benchmarks.nodes.bare", str(len(model.clouds[-1].data))]
    probe.run([*bare, "--ros-args", "-r", f"__ns:={probe.namespace}", "-r", "image:=bare/image"])
    return FakeCamera(probe, "bare/keypoints", "bare/image").connect(image)


def _in_turns(
    probe: Probe,
    report: Report,
    title: str,
    cameras: dict[str, FakeCamera],
    calls: dict[str, Callable[[], object]],
) -> tuple[dict[str, float], dict[str, float]]:
    """Time the calls at 30 Hz, a block each in turn; the median and p99 of each, in ms."""
    times = {name: [] for name in calls}
    for name in list(calls) * _BLOCKS:
        for _ in range(_FRAMES):
            for camera in cameras.values():
                camera.clouds.clear()
            probe.pause(_PERIOD)
            began = time.perf_counter()
            calls[name]()
            times[name].append(1000 * (time.perf_counter() - began))
    median = {name: np.median(values) for name, values in times.items()}
    p99 = {name: np.percentile(values, 99) for name, values in times.items()}
    rows = [(name, f"{median[name]:.2f}", f"{p99[name]:.2f}") for name in times]
    report.table(f"{title} at 752x480, mono8, calibrated", ("", "Median, ms", "p99, ms"), rows)
    return median, p99


def latency(probe: Probe, report: Report, image: np.ndarray) -> list[Target]:
    """A bare node, the detector, and a detector with a viewer take turns at 30 Hz."""
    cameras, own = {}, ("-r", f"__ns:={probe.namespace}")
    for name in ("detector", "watched"):
        probe.start("detector", "-r", f"__node:={name}", "-r", f"image:={name}/image")
        cameras[name] = FakeCamera(probe, f"{name}/keypoints", f"{name}/image")
        cameras[name].calibrate(_LENS)
        cameras[name].connect(image)
    cameras["bare"] = _bare(probe, cameras["detector"], image)
    viewer = probe.run([sys.executable, "-u", "-c", _VIEWER, "--ros-args", *own])
    probe.wait(lambda: "frame" in viewer.log, lambda: cameras["watched"].send(image))

    message, detector = image_message(image, Header()), Detector()
    calls = {name: lambda c=camera: c.ask(message) for name, camera in cameras.items()}
    calls["detection alone"] = lambda: detector.detect(image)
    median, p99 = _in_turns(probe, report, "Detector", cameras, calls)
    drawn = viewer.log.count("frame") / (_BLOCKS * _FRAMES)
    report.say(f"The viewer got an overlay for {min(drawn, 1):.0%} of the frames.")
    extra = median["detector"] - median["bare"] - median["detection alone"]
    return [
        at_most("ms over a bare node and the detection", extra, 1),
        at_most("p99 over the median", p99["detector"] / median["detector"], 2),
        at_most("% delay from a viewer", 100 * (median["watched"] / median["detector"] - 1), 10),
    ]


def tracker_latency(probe: Probe, report: Report, image: np.ndarray) -> list[Target]:
    """A bare node, the tracker and `track` take turns on a picture that sways."""
    sway = 30 * np.sin(np.linspace(0, 2 * np.pi, 2 * _FRAMES, endpoint=False))
    turns = [cv2.getRotationMatrix2D((376 + 4 * x, 900), x / 10, 1.05) for x in sway]
    pictures = [
        cv2.warpAffine(image, turn, (752, 480), borderMode=cv2.BORDER_REFLECT) for turn in turns
    ]
    messages = [image_message(picture, Header()) for picture in pictures]
    probe.start("tracker", threads=1)
    camera = FakeCamera(probe, "ffd_tracker/tracks")
    camera.calibrate(_LENS)
    cameras = {"tracker": camera.connect(pictures[0]), "bare": _bare(probe, camera, image)}
    feeds = {name: map(camera.ask, itertools.cycle(messages)) for name, camera in cameras.items()}
    calls = {name: feed.__next__ for name, feed in feeds.items()}
    tracker, lens = Tracker(threads=1), Camera.from_calibration(_LENS)
    frames = zip(itertools.cycle(pictures), itertools.count(0, 0.05))
    calls["track alone"] = lambda: tracker.track(*next(frames), lens)
    median, _ = _in_turns(probe, report, "Tracker", cameras, calls)
    extra = median["tracker"] - median["bare"] - median["track alone"]
    return [at_most("ms over a bare node and track", extra, 1)]


def start(probe: Probe, report: Report, image: np.ndarray) -> list[Target]:
    """While a camera is running: once with an empty cache, then in turns with a bare node."""
    camera = FakeCamera(probe, "started/keypoints")
    own = "--ros-args", "-r", f"__ns:={probe.namespace}", "-r", "__node:=started"

    def launch(arguments: list[str], environment: dict[str, str]) -> tuple[float, float]:
        """Seconds to the first cloud, and to the log's word that the node is listening."""
        began = time.time()
        process = probe.run([*arguments, *own], environment)
        probe.wait(lambda: camera.clouds, lambda: camera.send(image))
        seconds, ready = time.time() - began, re.search(r"\[([\d.]+)\].*listening", process.log)
        process.stop()
        probe.pause(0.5)
        camera.clouds.clear()
        return seconds, float(ready[1]) - began if ready else np.nan

    bare = [sys.executable, "-m", "benchmarks.nodes.bare", "0"]
    with tempfile.TemporaryDirectory() as cache:
        ours = command("detector"), {"NUMBA_CACHE_DIR": cache}
        cold, _ = launch(*ours)
        no_profile = dict.fromkeys(large_frame_environment(), "")
        times = np.array([[*launch(*ours), launch(bare, no_profile)[0]] for _ in range(11)]).T
    names = "detector, first keypoints", "detector, listening", "bare node, first cloud"
    rows = [
        [name, *(f"{value:.1f}" for value in np.percentile(seconds, (0, 50, 100)))]
        for name, seconds in zip(names, times, strict=True)
    ]
    report.table("Seconds from a warm start", ("", "Best", "Median", "Worst of 11"), rows)
    return [
        at_most("s to first keypoints, cold", cold, 15),
        at_most("s to first keypoints, warm, median", np.median(times[0]), 2),
        at_most("s to first keypoints, warm, worst", times[0].max(), 2),
    ]


def tracker_start(probe: Probe, report: Report, _: np.ndarray) -> list[Target]:
    """Until the log says that it listens: with an empty cache, then three times with that cache."""
    rows, cold = [], 0.0
    with tempfile.TemporaryDirectory() as cache:
        for name, remap in (("one camera", ()), ("with odometry", ("-r", "right/image:=second"))):
            times = []
            for _run in range(4):
                began = time.monotonic()
                process = probe.start("tracker", *remap, environment={"NUMBA_CACHE_DIR": cache})
                probe.wait(lambda p=process: "listening" in p.log)
                times.append(time.monotonic() - began)
                process.stop()
            rows.append([name, f"{times[0]:.1f}", f"{np.median(times[1:]):.1f}"])
            cold = cold or times[0]
    report.table("Seconds until the tracker listens", ("", "First start", "Later"), rows)
    report.say("The first start with odometry finds the kernels of one camera in the cache.")
    return [at_most("s until the tracker listens, cold", cold, 30)]
