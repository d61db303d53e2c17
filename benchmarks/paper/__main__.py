"""`make bench-paper`: the paper's experiments, as tables and plots in output/paper."""

import argparse
from pathlib import Path

import cv2

from benchmarks.paper import experiments
from benchmarks.paper.reconstruction import reconstruction
from benchmarks.paper.scenes import load_scenes
from benchmarks.paper.sites import sites
from benchmarks.report import DATA, Report

EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (
        experiments.repeatability,
        experiments.viewpoint,
        experiments.matching,
        experiments.noise,
        experiments.blur,
        experiments.golden,
        experiments.levels,
        reconstruction,
        sites,
    )
}


def main() -> None:
    """Run all experiments, or the chosen ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=Path, default=DATA / "oxford", help="Oxford or HPatches")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    arguments = parser.parse_args()
    try:
        scenes = load_scenes(arguments.scenes)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    cv2.setNumThreads(1)  # scenes run side by side instead
    report = Report("paper")
    report.say(f"{len(scenes)} scenes, {sum(len(scene.homographies) for scene in scenes)} pairs.")
    for name in arguments.only:
        EXPERIMENTS[name](report, scenes)


if __name__ == "__main__":
    main()
