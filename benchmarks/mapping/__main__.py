"""`make bench-map`: placing images, wrong places, loops, laps, a large map, and a hall's grid."""

from __future__ import annotations

import argparse

import cv2

from benchmarks.mapping import hall, large, lookalikes, loops, placing
from benchmarks.report import DATA, Report

_PARTS = {
    "room": placing.in_a_room,
    "lookalikes": lookalikes.wrong_places,
    "loops": loops.with_and_without,
    "laps": loops.laps,
    "large": large.ten_thousand,
    "hall": hall.grid_of_a_hall,
}


def main() -> None:
    """Every part, or some."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=list(_PARTS))
    parts, report = parser.parse_args().only, Report("map")
    cv2.setNumThreads(1)
    if not placing.ROOM.is_dir():
        report.say(f"No data in {DATA} (set FFD_DATA): only rendered and simulated maps are used.")
        parts = [name for name in parts if name != "room"]
    report.targets([target for name in parts for target in _PARTS[name](report)])


if __name__ == "__main__":
    main()
