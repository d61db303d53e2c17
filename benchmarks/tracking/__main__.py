"""Score and time the trackers on every sequence, and hold ours to its targets."""

from __future__ import annotations

import json
from pathlib import Path

import cv2
import numpy as np

from benchmarks.report import Report, Target, at_least, at_most
from benchmarks.timing import keep_freed_memory
from benchmarks.tracking import load, stages
from benchmarks.tracking.baseline import Baseline, shi_tomasi
from benchmarks.tracking.scores import Score, score
from benchmarks.tracking.sequences import Sequence, as_step, run, sequences
from ffd_ros import Tracker

_PASSES = 3
#: `score` of the tracks of release 0.1.0, by sequence.
_RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def timed(sequence: Sequence) -> tuple[dict[str, Score], np.ndarray, np.ndarray]:
    """The scores of the baseline and of ours, their times by frame, and our time by stage.

    A frame is the same work in every pass, so its median is free of the machine's hiccups.
    """
    passes, by_stage = [], []
    for _ in range(_PASSES):
        tracker = Tracker(threads=1)
        totals = stages.clock_stages(tracker)
        tracks, times = run(sequence, Baseline(), as_step(tracker, sequence.camera))
        passes.append(times)
        by_stage.append(np.array(list(totals.values())) / times[1].sum())
    scores = {"baseline": score(sequence, tracks[0]), "ours": score(sequence, tracks[1])}
    times = np.median(passes, axis=0)
    return scores, times, np.median(by_stage, axis=0) * times[1].mean()


def variants(sequence: Sequence) -> dict[str, Score]:
    """Ours with one thing changed."""
    steps = {
        "ours, uncalibrated": as_step(Tracker(threads=1), None),
        "ours, paper profile": as_step(Tracker(threads=1, profile="paper"), sequence.camera),
        "ours, Shi-Tomasi seeds": as_step(Tracker(seeds=shi_tomasi), sequence.camera),
    }
    tracks, _ = run(sequence, *steps.values())
    return {name: score(sequence, each) for name, each in zip(steps, tracks, strict=True)}


def targets_of(name: str, scores: dict[str, Score], times: np.ndarray) -> list[Target]:
    """The targets on one sequence."""
    ours, (plain_ms, our_ms) = scores["ours"], times.mean(axis=1)
    targets = [
        at_most(f"{name}: time over the baseline's", our_ms / plain_ms, 0.25),
        at_most(f"{name}: p99 over the mean", np.percentile(times[1], 99) / our_ms, 2),
        at_least(
            f"{name}: life uncalibrated over calibrated",
            scores["ours, uncalibrated"].life / ours.life,
            0.9,
        ),
    ]
    if released := scores.get("0.1.0"):
        targets += [
            at_least(f"{name}: life", ours.life, released.life),
            at_most(f"{name}: median error, px", ours.median, released.median),
            at_most(f"{name}: % over 3 px", ours.over, released.over),
            at_least(f"{name}: % cover", ours.cover, released.cover),
        ]
    return targets


def main() -> None:
    """Print the tables, and keep them in output/tracking."""
    cv2.setNumThreads(1)
    keep_freed_memory()
    report, targets = Report("tracking"), []
    quality, speed, stereo = [], [], []
    for sequence in sequences():
        name = sequence.name
        scores, times, by_stage = timed(sequence)
        scores |= variants(sequence)
        if name in _RELEASED:
            scores["0.1.0"] = Score(**_RELEASED[name])
        for tracker, s in scores.items():
            errors = f"{s.median:.2f}", f"{s.over:.1f}%", f"{s.floor:.2f}", f"{s.own:.2f}"
            quality.append([name, tracker, f"{s.life:.1f}", *errors, f"{s.cover:.1f}%"])
        milliseconds = *times.mean(axis=1), np.percentile(times[1], 99), *by_stage
        speed.append([name, *(f"{each:.2f}" for each in milliseconds)])
        stereo += [stages.stereo_row(sequence)] if sequence.rights else []
        targets += targets_of(name, scores, times)
    header = "Life", "Median, px", "Over 3 px", "Floor, px", "Own, px", "Cover"
    report.table("Tracks", ("Sequence", "Tracker", *header), quality)
    report.table("ms a frame", ("Sequence", "Baseline", "Ours", "p99", *stages.STAGES), speed)
    report.table(
        "Right image", ("Sequence", "Found", "ms", "ms, with expected disparities"), stereo
    )
    report.targets(targets + load.scaling(report) + load.soak(report))


if __name__ == "__main__":
    main()
