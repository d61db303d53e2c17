"""What wheels give and cost. Theirs are simulated poses, also beside real images."""

from __future__ import annotations

import dataclasses

import numpy as np

from benchmarks.odometry.scores import Clip, play
from benchmarks.report import DATA, Report, Target, at_most
from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, inverted, make_pose
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.wheels import WHEEL_DTYPE, WheelReadings
from ffd_ros.recordings.drift import aligned_error, matched_poses
from ffd_ros.simulation.wheels import simulate_wheels
from test.odometry.films import blacked_out

_TURNS = 5
_CARS = "datasets/kitti_0001", "sequences/kitti06_stereo"
#: KITTI's left camera, from the middle of the rear axle on the road.
_ON_THE_CAR = make_pose(np.zeros(3), np.array([1.08, 0.06, 1.65])) @ BODY_FROM_OPTICAL


def _on_wheels(clip: Clip) -> Clip:
    """With wheels that follow the true path, 2% too far and turning 4% too much."""
    stamps = [frame.stamp for frame in clip.frames]
    bases = matched_poses(dict.fromkeys(stamps, np.eye(4)), clip.truth)[1] @ inverted(_ON_THE_CAR)
    rows = simulate_wheels(np.array(stamps) / NANOSECONDS, bases, scale=1.02, turning=1.04)
    frames = [
        dataclasses.replace(frame, wheels=WheelReadings(row.view(WHEEL_DTYPE), _ON_THE_CAR))
        for frame, row in zip(clip.frames, rows, strict=True)
    ]
    return Clip(frames, clip.truth)


def _without(frames: list[Frame], *fields: str) -> list[Frame]:
    return [dataclasses.replace(frame, **dict.fromkeys(fields)) for frame in frames]


def _with_noise(frames: list[Frame], seed: int) -> list[Frame]:
    """One grey level of it, which moves an error by up to a third."""
    random, noisy = np.random.default_rng(seed), []
    for frame in frames:
        pixels = frame.main.pixels + random.integers(-1, 2, frame.main.pixels.shape, np.int8)
        main = dataclasses.replace(frame.main, pixels=pixels.clip(0, 255).astype(np.uint8))
        noisy.append(dataclasses.replace(frame, main=main))
    return noisy


def with_and_without(report: Report) -> list[Target]:
    """The two take turns, each turn with other noise. A frame counts with its least time."""
    clips = {"scene:rover": Clip.load("scene:rover", wheels=True)}
    for name in _CARS:
        if (DATA / name).is_dir():
            clips[name.rpartition("/")[2]] = _on_wheels(Clip.load(str(DATA / name)))
    rows, targets = [], []
    for label, clip in clips.items():
        turns = (_with_noise(clip.frames, seed) for seed in range(_TURNS))
        runs = [[play(_without(frames, "wheels")), play(frames)] for frames in turns]
        times = np.min([[run.milliseconds for run in turn] for turn in runs], axis=0).mean(1)
        dark = blacked_out(clip.frames, len(clip.frames) // 3, len(clip.frames) // 2)
        others = play(dark), play(_without(clip.frames, "partner", "partner_kind"))
        errors = [
            1000 * np.mean([aligned_error(run.poses, clip.truth) for run in alike])
            for alike in (*zip(*runs, strict=True), others[:1], others[1:])
        ]
        lost = sum(run.lost for run in (runs[0][1], *others))
        rows.append([label, *(f"{each:.2f}" for each in (*times, *errors)), str(lost)])
        targets += [at_most(f"{label}: error, with wheels", errors[1] / errors[0], 1.1)]
        targets += [at_most(f"{label}: time, with wheels", times[1] / times[0], 1.1)]
    header = "Clip", "ms", "With wheels", "Error, mm", "With wheels", "A sixth dark", "One camera"
    report.table("Depths without and with wheels", (*header, "Frames lost"), rows)
    return targets
