"""`make bench-odometry`: our odometry beside ORB-SLAM3, then under strain."""

from __future__ import annotations

import argparse

from benchmarks.odometry import comparison, inertial, slow_frames, strain, wheeled
from benchmarks.report import DATA, Report
from benchmarks.timing import keep_freed_memory

_CLIPS = (
    "datasets/kitti_0001",
    "sequences/kitti06_stereo",
    "datasets/euroc_mh01",
    "datasets/tum_fr1_xyz",
)
_PARTS = ("peer", "slow", "clips", "simulator", "standing", "laps", "imu", "wheels", "hour")


def main() -> None:
    """Every part, or some."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", required=True, help="an interpreter that has pyorbslam3")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    arguments = parser.parse_args()
    keep_freed_memory()
    report, targets = Report("odometry"), []
    names = {(DATA / name).name: str(DATA / name) for name in _CLIPS if (DATA / name).is_dir()}
    if not names:
        report.say(f"No data in {DATA} (set FFD_DATA): only the built-in scene is used.")
    if "peer" in arguments.only:
        rendered = {f"hand-held {seed}": str(seed) for seed in (1, 2)}
        targets += comparison.beside_orbslam(report, names | rendered, arguments.peer_python)
    if "slow" in arguments.only:
        targets += slow_frames.slow_frames(report)
    if names and "clips" in arguments.only:
        targets += strain.harder_clips(report, names)
    if "simulator" in arguments.only:
        targets += strain.simulated(report)
    if "standing" in arguments.only:
        targets += strain.standing(report)
    if "laps" in arguments.only:
        targets += strain.laps(report)
    if "imu" in arguments.only:
        targets += inertial.with_and_without(report)
    if names and "imu" in arguments.only:
        targets += inertial.darkness(report) + inertial.one_camera(report)
        targets += inertial.on_a_car(report)
    if "wheels" in arguments.only:
        targets += wheeled.with_and_without(report)
    if "hour" in arguments.only:
        targets += inertial.long_runs(report)
    report.targets(targets)


if __name__ == "__main__":
    main()
