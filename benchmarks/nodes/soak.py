"""20,000 frames, with bad ones, parameter changes and camera restarts among them."""

from __future__ import annotations

import random
from pathlib import Path

import cv2
import numpy as np
from sensor_msgs.msg import Image

from benchmarks.report import Report, Target, at_most
from ffd_ros import Calibration
from test.pictures import image_fields
from test.ros.harness import BEST_EFFORT, FakeCamera, Probe

_FRAMES, _WARM_UP, _RESTART, _CHANGE = 20_000, 2000, 1000, 100
_ENCODINGS = ("mono8", "rgb8", "mono16", "yuyv", "bayer_rggb8", "32FC1")


def _megabytes(pid: int) -> np.ndarray:
    """Resident memory: all of it, and the part that is not shared memory or files."""
    status = Path(f"/proc/{pid}/status").read_text()
    return np.array([int(status.partition(k)[2].split()[0]) for k in ("VmRSS:", "RssAnon:")]) / 1e3


def _soak(probe: Probe, node: str, cloud: str, image: np.ndarray) -> tuple[list[str], float]:
    process, rng = probe.start(node, queue_size=3), random.Random(0)
    overlays = probe.node.create_subscription(Image, f"ffd_{node}/overlay", lambda _: None, 1)
    camera, bad = FakeCamera(probe, f"ffd_{node}/{cloud}"), 0
    camera.calibrate(
        Calibration(320, 240, (300, 0, 160, 0, 300, 120, 0, 0, 1), d=(-0.2, 0.05, 0, 0))
    )
    colour = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    for index in range(_FRAMES):
        if index == _WARM_UP:
            before = _megabytes(process.popen.pid)
        if index % _RESTART == 0:
            probe.node.destroy_publisher(camera.images)
            qos = BEST_EFFORT if index // _RESTART % 2 else 10
            camera.images, camera.time = probe.node.create_publisher(Image, "image", qos), 100.0
            # Frames are lost while the node changes its subscription to match.
            probe.status("input", reliability="reliable" if qos == 10 else "best effort")
            camera.connect(image[:240, :320])
        if index % _CHANGE == 0:
            encoding, height = rng.choice(_ENCODINGS), rng.choice((240, 240, 300))
            profile, levels = rng.choice(("paper", "robust")), rng.randint(1, 6)
            changes = {"profile": profile, "num_levels": levels, "threads": rng.randint(0, 2)}
            assert probe.set(f"ffd_{node}", tau_lc=rng.uniform(0.01, 0.1), **changes).successful
            assert not probe.set(f"ffd_{node}", tau_lc=float("nan")).successful
        fields = image_fields(colour[:height, abs(index % 400 - 200) :][:, :320], encoding)
        if rng.random() < 0.05:
            bad += 1
            camera.send(
                Image(**fields | rng.choice(({"step": 1}, {"height": 9999}, {"encoding": "?"})))
            )
        camera.clouds.clear()
        camera.ask(Image(**fields))
    growth = _megabytes(process.popen.pid) - before
    rejected = probe.status("input")["frames_rejected"]
    probe.node.destroy_subscription(overlays)
    probe.node.destroy_publisher(camera.images)
    cells = f"{rejected} of {bad}", str(process.stop()), *(f"{value:+.1f}" for value in growth)
    return [node, *cells], growth[0]


def _report(report: Report, row: list[str], growth: float) -> list[Target]:
    header = "Node", "Bad frames counted", "Exit code", "Growth, MB", "Of it private"
    report.table(f"{_FRAMES} frames", header, [row])
    return [at_most(f"MB of growth, {row[0]}", growth, 10)]


def soak(probe: Probe, report: Report, image: np.ndarray) -> list[Target]:
    """The detector, with a viewer. Every good frame must be answered, or this fails."""
    return _report(report, *_soak(probe, "detector", "keypoints", image))


def tracker_soak(probe: Probe, report: Report, image: np.ndarray) -> list[Target]:
    """The same for the tracker."""
    return _report(report, *_soak(probe, "tracker", "tracks", image))
