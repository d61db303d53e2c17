"""The README's figures: each of our calls beside its peer in OpenCV, on one thread, in one run."""

from __future__ import annotations

import argparse
import functools
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from matplotlib.figure import Figure

from benchmarks.features import methods
from benchmarks.odometry.scores import Clip
from benchmarks.report import DATA, Report
from benchmarks.speed import compare, photos
from benchmarks.timing import again_with_avx2, interleaved, keep_freed_memory
from benchmarks.tracking.baseline import Baseline
from ffd_ros import Tracker
from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.files import read_image
from ffd_ros.images.intensity import to_grey
from ffd_ros.odometry.front_end import FrontEnd

_PASSES, _STARTING_FRAMES = 5, 2
_BASELINE = "Shi-Tomasi and Lucas-Kanade, one camera"

#: The work, our milliseconds, the peer, and its milliseconds.
Row = tuple[str, float, str, float]


def features() -> Row:
    """The mean over the first picture of each Oxford scene."""
    calls = {
        "ours": methods.ours("ffd"),
        "ORB": functools.partial(cv2.ORB_create(methods.FEATURES).detectAndCompute, mask=None),
    }
    images = (to_grey(read_image(path)) for path in sorted(DATA.glob("oxford/*/img1.png")))
    each = [
        interleaved({name: functools.partial(call, image) for name, call in calls.items()}, 31)
        for image in images
    ]
    ours, peer = np.mean([list(one.values()) for one in each], axis=0)
    return f"Detect and describe {methods.FEATURES}", ours, "ORB", peer


def _tracking(first: Frame) -> Callable[[Frame], object]:
    tracker, camera = Tracker(threads=1), first.main.camera()
    return lambda frame: tracker.track(frame.main.pixels, frame.stamp / NANOSECONDS, camera)


def _odometry(_: Frame) -> Callable[[Frame], object]:
    return FrontEnd(Tracker(threads=1)).process


def frame_by_frame(
    work: str, name: str, start: Callable[[Frame], Callable[[Frame], object]]
) -> Row:
    """Means over a clip. Both take each frame in turn, and a frame's time is its passes' median."""
    frames, passes = Clip.load(str(DATA / name)).frames, []
    for _ in range(_PASSES):
        ours, baseline, clocks = start(frames[0]), Baseline(), []
        for frame in frames:
            began = time.perf_counter()
            ours(frame)
            between = time.perf_counter()
            baseline(frame.main.pixels, 0)
            clocks.append((between - began, time.perf_counter() - between))
        passes.append(clocks[_STARTING_FRAMES:])
    our_ms, their_ms = 1000 * np.median(passes, axis=0).mean(axis=0)
    return work, our_ms, _BASELINE, their_ms


def draw_chart(path: Path, title: str, times: dict[str, float]) -> None:
    """The README's bars."""
    names = sorted(("FFD", "SIFT", "ORB", "Shi-Tomasi", "FAST"), key=lambda name: -times[name])
    figure = Figure(figsize=(7, 2.3), dpi=110, layout="constrained")
    axes = figure.subplots()
    labels = [n + (" (one scale)" if n in ("FAST", "Shi-Tomasi") else "") for n in names]
    colours = ["#1f9d55" if name == "FFD" else "0.72" for name in names]
    bars = axes.barh(labels, [times[name] for name in names], color=colours)
    axes.bar_label(bars, [f"{times[name]:.1f} ms" for name in names], padding=4)
    axes.set(title=title, xticks=[], xlim=(0, 1.14 * times["SIFT"]))
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path)


def main() -> None:
    """With all that this processor has, and again in a process that is held to AVX2."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--avx2", action="store_true", help="the second part, which main starts")
    avx2 = parser.parse_args().avx2
    cv2.setNumThreads(1)
    keep_freed_memory()
    report, image = Report("headline" + "-avx2" * avx2), next(iter(photos().values()))
    times, held = compare(image, 101), " with AVX2 alone" * avx2
    size = f"{image.shape[1]}\N{MULTIPLICATION SIGN}{image.shape[0]}"
    draw_chart(report.folder / "speed.png", f"Detecting at {size}, one thread{held}", times)
    rows = [
        ("Detect, paper", times["FFD"], "SIFT", times["SIFT"]),
        ("Detect, robust", times["FFD robust"], "SIFT", times["SIFT"]),
        ("Detect, paper", times["FFD"], "FAST", times["FAST"]),
        ("Detect, robust", times["FFD robust"], "FAST", times["FAST"]),
    ]
    if DATA.is_dir():
        rows += [
            features(),
            frame_by_frame("Track 300, KITTI", "datasets/kitti_0001", _tracking),
            frame_by_frame("Track 300, EuRoC", "datasets/euroc_mh01", _tracking),
            frame_by_frame("Track 300, TUM", "datasets/tum_fr1_xyz", _tracking),
            frame_by_frame("A stereo pose, KITTI", "datasets/kitti_0001", _odometry),
            frame_by_frame("A pose from a raw pair, EuRoC", "datasets/euroc_mh01", _odometry),
        ]
    cells = [
        (work, f"{ours:.2f}", peer, f"{theirs:.2f}", f"{ours / theirs:.3f}", f"{theirs / ours:.1f}")
        for work, ours, peer, theirs in rows
    ]
    header = "Work", "ms", "Peer", "Its ms", "Share of its time", "Times its speed"
    report.table(f"Whole calls{held}", header, cells)
    if not avx2:
        again_with_avx2("benchmarks.headline")


if __name__ == "__main__":
    main()
