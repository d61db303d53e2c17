"""The experiments on homography scenes. Each adds tables and plots to the report."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper import metrics
from benchmarks.paper.detectors import Detect, all_detectors, gaussian_ffd
from benchmarks.paper.scenes import Scene, add_noise, tilted_views
from benchmarks.report import DATA, Report
from ffd_ros import Detector, describe
from ffd_ros.images.files import read_image
from ffd_ros.kernels.threads import usable_cores

STRONGEST = 1000
_REGION_COUNTS = (100, 200, 500, 1000)
_NOISE = (0.01, 0.05, 0.1, 0.15, 0.2)
_BLUR = (3, 5, 7, 9, 11, 13)
_SIGMAS = (0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 1.0)
_MUS = (1.26, 1.5, 1.75, 2.0, 2.25, 2.5)


def scores(
    scenes: Sequence[Scene],
    detect: Detect,
    score: Callable[[metrics.Pair], Iterable[float]],
    described: bool = False,
) -> list[np.ndarray]:
    """For each scene, a row of scores a pair. Every detector gets the same angle and descriptor."""

    def one(scene: Scene) -> np.ndarray:
        found = [detect(image)[:STRONGEST] for image in scene.images]
        if described:
            found = [describe(i, k, "rootsift") for i, k in zip(scene.images, found, strict=True)]
        shapes = [(scene.images[0].shape, image.shape) for image in scene.images[1:]]
        others = zip(found[1:], shapes, scene.homographies, strict=True)
        return np.array([list(score(metrics.Pair(found[0], *other))) for other in others])

    with ThreadPoolExecutor(usable_cores()) as pool:
        return list(pool.map(one, scenes))


def _mean(by_scene: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(by_scene).mean(axis=0)


def _cells(values: Iterable[float]) -> list[str]:
    return [f"{value:.3f}" for value in values]


def _matching_cell(values: np.ndarray) -> str:
    return f"{values[0]:.2f} ({values[1]:.0f})"


def _plot_curves(
    report: Report, name: str, steps: Sequence[float], curves: Mapping[str, np.ndarray]
) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for column, axes in enumerate(figure.subplots(1, 2)):
        for label, curve in curves.items():
            axes.plot(
                steps, curve[:, column], "o-", label=label, linewidth=1 + 2 * ("FFD" in label)
            )
        axes.set(xlabel=name, ylabel=("mAP", "correct matches a pair")[column])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(report.folder / f"{name.split()[0]}.png")


def repeatability(report: Report, scenes: Sequence[Scene]) -> None:
    """By points and by regions."""

    def score(pair: metrics.Pair) -> list[float]:
        regions = (metrics.region_repeatability(pair, count) for count in _REGION_COUNTS)
        return [*metrics.point_repeatability(pair), *regions]

    detectors = all_detectors(learned=True)
    results = {name: scores(scenes, detect, score) for name, detect in detectors.items()}
    rows = []
    for name, by_scene in results.items():
        points, regions = np.split(_mean(by_scene), [2])
        rows.append([name, *_cells([*points, regions.mean(), regions.std() / regions.mean()])])
    report.table("Repeatability", ("Detector", "1 px", "3 px", "Regions", "Instability"), rows)
    rows = [
        [scene.name, *("{:.2f} {:.2f}".format(*r[index].mean(axis=0)) for r in results.values())]
        for index, scene in enumerate(scenes)
    ]
    report.table("Repeatability at 1 and 3 px, by scene", ("Scene", *results), rows)
    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, column, title in zip(
        figure.subplots(1, 3, sharey=True), (0, 1, -1), ("1 px", "3 px", "regions"), strict=True
    ):
        axes.boxplot([np.concatenate(r)[:, column] for r in results.values()], whis=(10, 90))
        axes.set_xticks(range(1, len(results) + 1), results, rotation=60)
        axes.set_title(f"repeatability, {title}")
    figure.savefig(report.folder / "repeatability.png")


def viewpoint(report: Report, scenes: Sequence[Scene]) -> None:
    """Point repeatability on tilted views of the camera sequences' last frames."""
    rng = np.random.default_rng(0)
    folders = sorted(DATA.glob("sequences/*/images"))
    tilted = [tilted_views(f.parent.name, read_image(max(f.iterdir())), rng) for f in folders]
    if not tilted:
        report.say(f"No sequences in {DATA}: synthetic viewpoints were not run.")
        return
    rows = [
        [name, *_cells(_mean(scores(tilted, detect, metrics.point_repeatability)))]
        for name, detect in all_detectors().items()
    ]
    report.table("Repeatability under synthetic viewpoints", ("Detector", "1 px", "3 px"), rows)


def matching(report: Report, scenes: Sequence[Scene]) -> None:
    """mAP and homography accuracy."""

    def score(pair: metrics.Pair) -> list[float]:
        error = metrics.homography_error(pair)
        return [*metrics.matching(pair), error <= 1, error <= 3, error <= 5]

    detectors = all_detectors(learned=True)
    results = {name: scores(scenes, detect, score, True) for name, detect in detectors.items()}
    header = "Detector", "mAP (correct)", "Homography, 1 px", "3 px", "5 px"
    rows = [[n, _matching_cell(_mean(r)), *_cells(_mean(r)[2:])] for n, r in results.items()]
    report.table("Matching", header, rows)
    rows = [
        [scene.name, *(_matching_cell(r[index].mean(axis=0)) for r in results.values())]
        for index, scene in enumerate(scenes)
    ]
    report.table("mAP (correct matches), by scene", ("Scene", *results), rows)


def _robustness(
    report: Report,
    scenes: Sequence[Scene],
    name: str,
    steps: Sequence[float],
    spoil: Callable[..., np.ndarray],
) -> None:
    detectors, columns = all_detectors(), []
    for step in steps:
        spoilt = [scene.changed(functools.partial(spoil, step)) for scene in scenes]
        columns.append(
            [_mean(scores(spoilt, d, metrics.matching, True)) for d in detectors.values()]
        )
    curves = dict(zip(detectors, np.swapaxes(columns, 0, 1), strict=True))
    rows = [[detector, *map(_matching_cell, curve)] for detector, curve in curves.items()]
    report.table(f"mAP (correct matches) by {name}", ("Detector", *map(str, steps)), rows)
    _plot_curves(report, name, steps, curves)


def noise(report: Report, scenes: Sequence[Scene]) -> None:
    """Gaussian noise on both images."""
    rng = np.random.default_rng(0)
    _robustness(report, scenes, "noise deviation", _NOISE, lambda s, i: add_noise(i, s, rng))


def blur(report: Report, scenes: Sequence[Scene]) -> None:
    """Box blur on both images."""
    _robustness(report, scenes, "blur width", _BLUR, lambda side, i: cv2.blur(i, (side, side)))


def golden(report: Report, scenes: Sequence[Scene]) -> None:
    """sigma0 and mu about the paper's values."""

    def score(pair: metrics.Pair) -> list[float]:
        return [*metrics.matching(pair), *metrics.point_repeatability(pair)]

    for name, steps, make in (
        ("sigma0 at mu = 2", _SIGMAS, lambda sigma: gaussian_ffd(sigma, 2)),
        ("mu at sigma0 = 0.6", _MUS, lambda mu: gaussian_ffd(0.6, mu)),
    ):
        curve = np.array([_mean(scores(scenes, make(step), score, True)) for step in steps])
        rows = [
            [str(s), _matching_cell(c), *_cells(c[2:])] for s, c in zip(steps, curve, strict=True)
        ]
        report.table(name, (name.split()[0], "mAP (correct)", "1 px", "3 px"), rows)
        _plot_curves(report, name, steps, {"FFD paper": curve})


def levels(report: Report, scenes: Sequence[Scene]) -> None:
    """The share of keypoints in each level at N = 6, and in each of SIFT's octaves."""
    images, shares = [image for scene in scenes for image in scene.images], {}
    for profile in ("paper", "robust"):
        detector = Detector(6, max_keypoints=0, profile=profile)
        shares[f"FFD {profile}"] = np.concatenate([detector.detect(i)["level"] for i in images]) - 1
    scales = np.concatenate([all_detectors()["SIFT"](image)["scale"] for image in images])
    shares["SIFT"] = np.log2(scales / 0.9).astype(int).clip(0, 5)
    shares = {name: np.bincount(found, minlength=6) / len(found) for name, found in shares.items()}
    rows = [[name, *(f"{share:.1%}" for share in row)] for name, row in shares.items()]
    report.table("Keypoints by level", ("Detector", *"123456"), rows)
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    for index, (name, row) in enumerate(shares.items()):
        axes.bar(np.arange(6) + 0.73 + 0.27 * index, row, 0.27, label=name)
    axes.set(xlabel="level, or SIFT's octave", ylabel="share of keypoints")
    axes.legend()
    figure.savefig(report.folder / "levels.png")
