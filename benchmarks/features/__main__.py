"""`make bench-features`: detecting, describing and matching, in quality and time, beside peers."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import cv2
from matplotlib.figure import Figure

from benchmarks.features import matchers, methods, profiles, quality, times
from benchmarks.features.methods import FFD, MATCHING, ROOT_SIFT, UPRIGHT
from benchmarks.features.quality import Score
from benchmarks.paper.scenes import Scene, load_scenes
from benchmarks.report import DATA, OUTPUT, Report, at_least
from benchmarks.strecha import Photo, load_sites
from benchmarks.timing import again_with_avx2, keep_freed_memory

_LABEL_SHIFTS = {
    FFD: (-30, -15),
    MATCHING: (6, 2),
    UPRIGHT: (6, 6),
    ROOT_SIFT: (6, 3),
    "FFD + rootsift": (-40, -15),
}
_AUC, _MILLISECONDS = OUTPUT / "features/auc.json", OUTPUT / "features-time/milliseconds.json"


def _cell(score: Score) -> str:
    return f"{score.correct:.0f}, {score.precision:.2f}, {score.auc:.3f}"


def show_quality(sites: dict[str, list[Photo]], scenes: list[Scene]) -> None:
    """Every method on every set of pairs."""
    report, means, by_scene = Report("features"), {}, {}
    for name, extract in methods.all_methods().items():
        poses = [quality.site_scores(s, [extract(p.image) for p in s]) for s in sites.values()]
        planes = {s.name: quality.plane_scores(s, list(map(extract, s.images))) for s in scenes}
        sets = {"Strecha": poses, "Oxford": list(planes.values())}
        if zoom := [planes[scene] for scene in quality.ZOOM_SCENES if scene in planes]:
            sets["Zoom"] = zoom
        means[name] = {
            key: quality.mean([s for part in v for s in part]) for key, v in sets.items()
        }
        by_scene[name] = [_cell(quality.mean(scores)) for scores in planes.values()]
    rows = [[name, *map(_cell, scores.values())] for name, scores in means.items()]
    report.table("Correct matches, precision, AUC", ("Method", *means[FFD]), rows)
    rows = list(zip(planes, *by_scene.values(), strict=True))
    report.table("The same by scene", ("Scene", *by_scene), rows)
    report.targets(
        at_least(f"{key}: {field} over RootSIFT's", ours / theirs, 1)
        for key, score in means[FFD].items()
        for field, ours, theirs in zip(Score._fields, score, means[ROOT_SIFT][key], strict=True)
    )
    _AUC.write_text(json.dumps({name: scores["Strecha"].auc for name, scores in means.items()}))


def draw_chart(path: Path) -> None:
    """The manual's plot, from the last results of both parts."""
    auc, milliseconds = (json.loads(file.read_text()) for file in (_AUC, _MILLISECONDS))
    figure = Figure(figsize=(7, 3.3), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name in (name for name in auc if name in milliseconds):
        colour = "#1f9d55" if name in (FFD, MATCHING, UPRIGHT) else "0.45"
        point, shift = (milliseconds[name], auc[name]), _LABEL_SHIFTS.get(name, (6, -9))
        axes.plot(*point, "o", color=colour)
        label = f"{name}, {point[0]:.{int(point[0] < 10)}f} ms"
        axes.annotate(label, point, shift, textcoords="offset points", color=colour, size=9)
    axes.set(xscale="log", xlabel="ms to detect and describe 1000 features, one thread")
    axes.set(xlim=(1, 7 * max(milliseconds.values())), ylabel="pose AUC at 5\N{DEGREE SIGN}")
    axes.set(title="Fountain and Herzjesu", ylim=(min(auc.values()) - 0.04, 1))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)


def main() -> None:
    """Quality, then time, then time in a process that is held to AVX2."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("quality", "time", "matchers"))
    parser.add_argument("--avx2", action="store_true", help="the last part, which main starts")
    arguments, sites = parser.parse_args(), load_sites(DATA / "strecha")
    if not sites or not (DATA / "oxford").is_dir():
        parser.error(f"no strecha and oxford in {DATA}; set FFD_DATA")
    scenes = load_scenes(DATA / "oxford")
    cv2.setNumThreads(1)
    keep_freed_memory()
    images = {
        "Strecha": [photo.image for photos in sites.values() for photo in photos[1::6]],
        "Oxford": [scene.images[0] for scene in scenes],
    }
    if arguments.avx2:
        report = Report("features-avx2")
        times.show_times(report, images)
        matchers.show_times(report, sites, learned=False)
        return
    if arguments.only in (None, "quality"):
        show_quality(sites, scenes)
        profiles.show_profiles(sites, scenes)
    if arguments.only in (None, "matchers"):
        matchers.show_quality(sites, scenes)
    if arguments.only in (None, "time"):
        report = Report("features-time")
        measured = times.show_times(report, images)
        _MILLISECONDS.write_text(
            json.dumps(measured | times.show_learned(report, images["Strecha"]))
        )
        matchers.show_times(report, sites, learned=True)
        again_with_avx2("benchmarks.features")
    if _AUC.exists() and _MILLISECONDS.exists():
        draw_chart(OUTPUT / "features/features.png")


if __name__ == "__main__":
    main()
