"""`make bench-nodes`: latency, start, large frames, overload, a busy /tf and a long run."""

import argparse
import contextlib
import os
import tempfile
from pathlib import Path

import rclpy

from benchmarks.nodes.busy_tf import busy_tf
from benchmarks.nodes.latency import latency, start, tracker_latency, tracker_start
from benchmarks.nodes.load import full_hd, overload
from benchmarks.nodes.soak import soak, tracker_soak
from benchmarks.report import Report
from benchmarks.speed import photos
from ffd_ros.ros.resources import large_frame_environment
from test.network import stay_local
from test.ros.harness import Probe

_OF_THE_DETECTOR = latency, start, full_hd, overload, soak
_OF_THE_TRACKER = tracker_latency, tracker_start, busy_tf, tracker_soak
PARTS = {part.__name__: part for part in (*_OF_THE_DETECTOR, *_OF_THE_TRACKER)}


def main() -> None:
    """Run all parts, or the chosen ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chosen = parser.parse_args().only
    stay_local()
    os.environ.update(large_frame_environment())
    rclpy.init(args=[])
    report, images, targets = Report("nodes"), photos(), []
    image = images.get("EuRoC", images.get("scene"))
    for name in chosen:
        with (
            tempfile.TemporaryDirectory() as logs,
            contextlib.closing(Probe(f"/{name}", Path(logs))) as probe,
        ):
            targets += PARTS[name](probe, report, image)
    report.targets(targets)


if __name__ == "__main__":
    main()
