"""The whole `detect` call beside OpenCV's detectors, in one run."""

from __future__ import annotations

import functools
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np

from benchmarks.report import DATA, Report, at_least, at_most, resident_megabytes
from benchmarks.timing import interleaved, keep_freed_memory
from ffd_ros import Detector
from ffd_ros.images.files import read_image
from ffd_ros.images.intensity import to_grey
from ffd_ros.kernels.threads import Helpers
from ffd_ros.recordings import SCENE, open_source

_PHOTOS = {
    "graf": "oxford/graf/img1.png",
    "EuRoC": "sequences/euroc_mh05/images/000000.png",
    "KITTI": "sequences/kitti00/images/000000.png",
    "trees": "oxford/trees/img1.png",
}
_SIZES = ((640, 480), (1280, 720), (1920, 1080), (3840, 2160))
_PEERS = ("SIFT", "ORB", "Shi-Tomasi", "FAST")


def photos() -> dict[str, np.ndarray]:
    """Real images by name; without the data, a frame of the built-in scene."""
    if not DATA.is_dir():
        print(f"No data in {DATA} (set FFD_DATA): using the built-in scene.\n")
        return {"scene": to_grey(next(open_source(SCENE).frames(print)).main.pixels)}
    return {name: read_image(DATA / path) for name, path in _PHOTOS.items()}


def tiled(image: np.ndarray, width: int, height: int) -> np.ndarray:
    """The image cropped or continued by mirroring, so that every size has the same content."""
    padding = [(0, max(height - image.shape[0], 0)), (0, max(width - image.shape[1], 0))]
    padded = np.pad(image, padding + [(0, 0)] * (image.ndim - 2), mode="reflect")
    return np.ascontiguousarray(padded[:height, :width])


def compare(image: np.ndarray, rounds: int) -> dict[str, float]:
    """Milliseconds of every detector on one image."""
    detectors: dict[str, Callable[[np.ndarray], object]] = {
        "FFD": Detector(threads=1).detect,
        "FFD, 2 threads": Detector(threads=2).detect,
        "FFD robust": Detector(threads=1, profile="robust").detect,
        "SIFT": cv2.SIFT_create(contrastThreshold=0.025).detect,
        "ORB": cv2.ORB_create(2000).detect,
        "Shi-Tomasi": lambda image: cv2.goodFeaturesToTrack(image, 2000, 0.01, 1),
        "FAST": cv2.FastFeatureDetector_create(20).detect,
    }
    return interleaved({n: functools.partial(d, image) for n, d in detectors.items()}, rounds)


def show_comparison(
    report: Report, title: str, images: dict[str, np.ndarray]
) -> dict[str, dict[str, float]]:
    """The main table; returns the times by image."""
    results, rows = {}, []
    for name, image in images.items():
        times = results[name] = compare(image, 101 if image.size < 6e5 else 31)
        rows.append(
            [f"{name} {image.shape[1]}x{image.shape[0]}", str(len(Detector().detect(image)))]
            + [f"{times[n]:.2f}" for n in times if n not in _PEERS]
            + [f"{times[n]:.1f} ({times[n] / times['FFD']:.1f}x)" for n in _PEERS]
        )
    report.table(f"{title}: ms (and times FFD's)", ["Image", "Keypoints", *times], rows)
    return results


def show_growth(report: Report, image: np.ndarray) -> tuple[float, float]:
    """Returns the spread of the time a pixel over sizes, and noise's time over the image's."""
    images = {f"{width}x{height}": tiled(image, width, height) for width, height in _SIZES}
    others = {
        "image": image,
        "noise": np.random.default_rng(0).integers(0, 256, image.shape, np.uint8),
        "BGR": cv2.cvtColor(image, cv2.COLOR_GRAY2BGR),
    }
    both = images | others
    calls = {n: functools.partial(Detector(threads=1).detect, i) for n, i in both.items()}
    each = {n: 1e6 * ms / np.prod(both[n].shape[:2]) for n, ms in interleaved(calls, 61).items()}
    report.table("Nanoseconds a pixel", list(each), [[f"{ns:.2f}" for ns in each.values()]])
    sizes = [each[name] for name in images]
    return max(sizes) / min(sizes), each["noise"] / each["image"]


def show_threads(report: Report, images: dict[str, np.ndarray]) -> None:
    """The gain from a second thread in a stream of frames, and what limits it."""

    def stream(detector: Detector, image: np.ndarray) -> Callable[[], object]:
        return lambda: [detector.detect(image) for _ in range(20)]

    rows, helpers = [], Helpers(1)
    for name, image in images.items():
        one, twin, two, serial = (Detector(threads=count) for count in (1, 1, 2, 2))
        serial.detect(image)
        serial._bands._helpers = Helpers(0)  # the caller then scans both bands itself
        calls = {
            "one": stream(one, image),
            "two": stream(two, image),
            "serial": stream(serial, image),
        }
        calls["rivals"] = functools.partial(helpers.run, [calls["one"], stream(twin, image)])
        times = interleaved(calls, 31)
        cores, work = 2 * times["one"] / times["rivals"], times["serial"] / times["one"]
        values = times["one"] / times["two"], cores, work, cores / work
        rows.append([name, *(f"{value:.2f}" for value in values)])
    header = "Gain", "Of two separate detectors", "Work of two bands", "Ceiling"
    report.table("Two threads, for frames back to back", ("Image", *header), rows)


def working_megabytes(image: np.ndarray) -> float:
    """How much a fresh process grows at its peak by detecting on two threads. Needs Linux."""
    detector = Detector(threads=2)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = resident_megabytes()
    detector.detect(image)
    return resident_megabytes(peak=True) - before


def idle_share(image: np.ndarray) -> float:
    """The share of a core that the process uses while it waits for the next frame."""
    detector, used = Detector(threads=2), 0.0
    for _ in range(20):
        detector.detect(image)
        began = time.process_time()
        time.sleep(0.025)
        used += time.process_time() - began
    return used / 0.5


def main() -> None:
    """Everything, with all that this processor has."""
    cv2.setNumThreads(1)
    keep_freed_memory()
    measure_all(Report("speed"), photos())


def measure_all(report: Report, images: dict[str, np.ndarray]) -> None:
    """Every table, and the targets, which are for the first image."""
    name, image = next(iter(images.items()))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        megabytes = fresh.submit(working_megabytes, tiled(image, *_SIZES[-1])).result()
    large = {"tiled": tiled(image, 1920, 1080)}
    results = show_comparison(report, "Whole calls", images | large)
    show_threads(report, {name: image} | large)
    times = results[name]
    growth, noise = show_growth(report, image)

    gains = {n: t["FFD"] / t["FFD, 2 threads"] for n, t in results.items()}
    report.targets(
        [
            *(
                at_least(f"times faster than {peer}", times[peer] / times["FFD"], bound)
                for peer, bound in zip(_PEERS, (55, 4.5, 2), strict=False)
            ),
            at_least("gain from two threads", gains[name], 1.5),
            at_least("gain from two threads at 1080p", gains["tiled"], 1.7),
            at_most("robust over paper", times["FFD robust"] / times["FFD"], 1.3),
            at_most("spread of time a pixel", growth, 1.3),
            at_most("noise over image", noise, 4),
            at_most("MB at 3840x2160, two threads", megabytes, 32),
            at_most("% of a core between frames", 100 * idle_share(image), 2),
        ]
    )


if __name__ == "__main__":
    main()
