"""What loops do to the error, and what further laps do to the map."""

from __future__ import annotations

import dataclasses
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import DATA, Report, Target, at_most
from ffd_ros import Mapper, Tracker
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.recordings import SCENES, open_source
from ffd_ros.recordings.drift import aligned_error
from ffd_ros.recordings.scene import BASELINE, FRAMES, RATE, calibration, camera_pose
from test.mapping.tours import mapped
from test.odometry.films import film, lap

_CLIPS = "euroc_v101_keyframes", "euroc_mh01", "euroc_mh05", "tum_fr1_xyz", "kitti_0001"
_LAPS = 10


def with_and_without(report: Report) -> list[Target]:
    """Every frame's pose, by odometry and by `ffd map --trajectory`."""
    rows, targets = [], []
    clips = [DATA / "datasets" / name for name in _CLIPS]
    for name in (*SCENES, *(str(clip) for clip in clips if clip.is_dir())):
        source, label = open_source(name, imu=True), Path(name).name
        with tempfile.TemporaryDirectory() as folder:
            mapper, odometry, _ = mapped(source.frames(print), Path(folder) / "map")
            mapper.close()
        truth = source.ground_truth()
        before, after = (1000 * aligned_error(p, truth) for p in (odometry, mapper.trajectory()))
        rows.append([label, str(len(mapper)), str(mapper.loops), f"{before:.1f}", f"{after:.1f}"])
        targets.append(at_most(f"{label}: error, over odometry's", after / before, 1.0001))
    report.table("Errors in mm", ("Clip", "Keyframes", "Loops", "Odometry", "Map"), rows)
    return targets


def laps(report: Report) -> list[Target]:
    """No lap has the frames of another: each has its own noise, and is a little further on."""
    front_end, truth, odometry, rows = FrontEnd(Tracker(threads=1)), {}, {}, []
    lenses, pace = (calibration(0.0), calibration(BASELINE)), 1 + 0.37 / FRAMES
    with tempfile.TemporaryDirectory() as folder, Mapper(Path(folder) / "map") as mapper:
        for number in range(_LAPS):
            first = number * FRAMES
            for index, frame in enumerate(
                film(lap(first * pace, pace), FRAMES, lenses, seed=number)[0]
            ):
                stamp = (first + index) * NANOSECONDS // RATE
                truth[stamp] = camera_pose((first + index) * pace)
                odometry[stamp] = front_end.process(
                    dataclasses.replace(frame, stamp=stamp)
                ).estimate.pose
                mapper.follow(front_end.snapshot(), stamp)
            errors = [
                1000 * aligned_error(poses, truth) for poses in (odometry, mapper.trajectory())
            ]
            rows.append([number + 1, len(mapper), mapper.file.path.stat().st_size / 1e6, *errors])
    header = "Laps", "Keyframes", "MB", "Odometry's error, mm", "With the map"
    report.table(
        "Laps of the built-in scene", header, [[f"{each:.3g}" for each in row] for row in rows]
    )
    growth = np.divide(rows[-1], rows[0])
    return [
        at_most("error after ten laps, over that after one", growth[4], 1),
        at_most("size after ten laps, over that after one", growth[2], 2),
    ]
