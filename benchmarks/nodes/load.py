"""Large frames, and more frames than the node can take."""

from __future__ import annotations

import tempfile
import time
from typing import Any

import cv2
import numpy as np
from sensor_msgs.msg import CameraInfo, PointCloud2

from benchmarks.report import Report, Target, at_least, at_most
from benchmarks.speed import tiled
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.images.files import write_image
from test.ros.harness import BEST_EFFORT, Probe


class _Stream:
    """Our player and detector, with the stamps of what is sent and the age of what is answered."""

    def __init__(
        self, probe: Probe, image: np.ndarray, player: dict[str, Any], **detector: Any
    ) -> None:
        self.ages: dict[int, float] = {}
        self._probe, self._folder = probe, tempfile.TemporaryDirectory()
        write_image(f"{self._folder.name}/frame.bmp", image)
        self._clouds = probe.node.create_subscription(
            PointCloud2, "ffd_detector/keypoints", self._note, 10
        )
        self._processes = [
            probe.start("detector", **detector),
            probe.start("player", source=self._folder.name, loop=True, **player),
        ]
        probe.wait(lambda: len(self.ages) > 30)

    def _note(self, cloud: PointCloud2) -> None:
        stamp = stamp_nanoseconds(cloud.header.stamp)
        self.ages[stamp] = (time.time_ns() - stamp) / 1e6

    def close(self) -> None:
        for process in self._processes:
            process.stop()
        self._probe.node.destroy_subscription(self._clouds)
        self._folder.cleanup()


def full_hd(probe: Probe, report: Report, image: np.ndarray) -> list[Target]:
    """900 frames of 1080p rgb8 at 30 Hz."""
    picture, rows, targets = cv2.cvtColor(tiled(image, 1920, 1080), cv2.COLOR_GRAY2BGR), [], []
    sent = probe.collect(CameraInfo, "camera_info", BEST_EFFORT)
    for reliability in ("reliable", "best_effort"):
        stream = _Stream(
            probe, picture, {"rate": 30, "encoding": "rgb8", "reliability": reliability}
        )
        sent.clear()
        probe.wait(lambda: len(sent) > 915)
        stream.close()
        stamps = [stamp_nanoseconds(info.header.stamp) for info in sent[:900]]
        ages = [stream.ages[stamp] for stamp in stamps if stamp in stream.ages]
        rate = 899e9 / (stamps[-1] - stamps[0])
        rows.append([reliability, f"{rate:.1f}", f"{len(ages)} of 900", f"{np.median(ages):.1f}"])
        targets.append(at_least(f"% of 1080p answered, {reliability}", len(ages) / 9, 99))
    report.table("1080p rgb8", ("Camera", "Hz", "Answered", "Median latency, ms"), rows)
    return targets


def overload(probe: Probe, report: Report, image: np.ndarray) -> list[Target]:
    """Three frames in the time that one takes, which is measured first at a low rate."""
    rows, targets = [], []
    for name, picture, settings in (
        ("1080p mono8", tiled(image, 1920, 1080), {"threads": 1}),
        ("752x480, ORB descriptors", image, {"descriptor": "orb"}),
    ):
        stream = _Stream(probe, picture, {"rate": 20}, **settings)
        work = np.median([float(probe.status("processing")["latency_ms"]) for _ in range(3)])
        probe.set("ffd_player", rate=3000 / work)
        probe.pause(2)
        stream.ages.clear()
        answers = []
        for border in range(18, 28):
            probe.pause(1)
            began = time.perf_counter()
            assert probe.set("ffd_detector", border=border).successful
            answers.append(1000 * (time.perf_counter() - began))
        arriving = float(probe.status("input")["rate_hz"])
        median, p99 = np.percentile(list(stream.ages.values()), (50, 99))
        stream.close()
        cells = work, 3000 / work, arriving, median, p99, max(answers)
        rows.append([name, *(f"{value:.1f}" for value in cells)])
        targets.append(at_most(f"{name}: latency in frames of work", median / work, 3))
    header = "Work, ms", "Asked, Hz", "Received, Hz", "Median, ms", "p99, ms", "Slowest set, ms"
    report.table("Overload", ("Frames", *header), rows)
    return targets
