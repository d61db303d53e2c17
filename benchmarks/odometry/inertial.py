"""What an IMU gives and costs: on real flights, in darkness, and over long simulated runs."""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from benchmarks.odometry.scores import Clip, Run, play
from benchmarks.report import DATA, Report, Target, at_most, resident_megabytes
from ffd_ros.cameras.frames import Frame
from ffd_ros.recordings.drift import align, aligned_error, drift
from test.odometry.films import blacked_out
from test.odometry.simulator import World, eased, fed, readings, walk

_TURNS, _DARK_FRAMES, _STARTS = 5, 10, (0, 5, 20, 60, 120)
_KITTI_LAG = 0.06  # seconds


def _millimetres(run: Run, clip: Clip) -> float:
    return 1000 * aligned_error(run.poses, clip.truth)


def _without(frames: list[Frame], *fields: str) -> list[Frame]:
    return [dataclasses.replace(frame, **dict.fromkeys(fields)) for frame in frames]


def _mono_from(clip: Clip, start: int) -> list[Frame]:
    """Samples run ahead of their frames, so the first frame takes those of the ones left out."""
    first, *rest = _without(clip.frames[start:], "partner", "partner_kind")
    samples = np.concatenate([frame.imu.samples for frame in clip.frames[: start + 1]])
    return [dataclasses.replace(first, imu=dataclasses.replace(first.imu, samples=samples)), *rest]


def with_and_without(report: Report) -> list[Target]:
    """The two take turns, and each frame counts with its least time."""
    rows, targets = [], []
    for name in (DATA / "datasets/euroc_mh01", "scene", "scene:depth"):
        if isinstance(name, str) or name.is_dir():
            clip, label = Clip.load(str(name), imu=True), str(name).rpartition("/")[2]
            both = _without(clip.frames, "imu"), clip.frames
            runs = [[play(frames) for frames in both] for _ in range(_TURNS)]
            times = np.min([[run.milliseconds for run in turn] for turn in runs], axis=0).mean(1)
            errors = [_millimetres(run, clip) for run in runs[0]]
            rows.append([label, *(f"{each:.2f}" for each in (*errors, *times))])
            targets += [at_most(f"{label}: error, with an IMU", errors[1] / errors[0], 1.1)]
            targets += [at_most(f"{label}: time, with an IMU", times[1] / times[0], 1.25)]
    header = "Clip", "Error, mm", "With the IMU", "ms", "With the IMU"
    report.table("Depths without and with an IMU", header, rows)
    return targets


def darkness(report: Report) -> list[Target]:
    """A second of black frames, at several places of euroc_mh01."""
    clip, rows, errors = Clip.load(str(DATA / "datasets/euroc_mh01"), imu=True), [], []
    for start in (20, 30, 45, 60):
        run = play(blacked_out(clip.frames, start, start + _DARK_FRAMES))
        stamps = [frame.stamp for frame in clip.frames[start - 1 : start + _DARK_FRAMES + 2]]
        ours, true = align({s: run.poses[s] for s in stamps if s in run.poses}, clip.truth)
        errors.append(1000 * np.linalg.norm(ours - true, axis=1).max())
        rows.append([str(start), f"{errors[-1]:.1f}", str(run.lost)])
    report.table("A second of darkness", ("From frame", "Largest error, mm", "Lost"), rows)
    return [at_most("mm off in a second of darkness", max(errors), 50)]


def one_camera(report: Report) -> list[Target]:
    """euroc_mh05 from several frames on, since much depends on the start."""
    clip, rows, errors = Clip.load(str(DATA / "datasets/euroc_mh05"), imu=True), [], []
    for start in _STARTS:
        run = play(_mono_from(clip, start))
        errors.append(_millimetres(run, clip))
        cells = f"{errors[-1]:.0f}", str(run.lost), f"{run.milliseconds.mean():.1f}"
        rows.append([str(start), *cells])
    header = "From frame", "Error, mm", "Frames without a pose", "ms"
    report.table("One camera and an IMU", header, rows)
    return [at_most("euroc_mh05: mm, with one camera", errors[0], 95)]


def on_a_car(report: Report) -> list[Target]:
    """kitti_07 with one camera from every tenth frame on, with its IMU's lag and without."""
    clip, rows, worst = Clip.load(str(DATA / "datasets/kitti_07"), imu=True), [], 0.0
    for start in range(0, 121, 10):
        frames = _mono_from(clip, start)
        runs = [play(frames), play([_with_offset(frame, _KITTI_LAG) for frame in frames])]
        ways = [drift(run.poses, clip.truth)[1] for run in runs]
        shares = [_millimetres(run, clip) / 10 / way for run, way in zip(runs, ways, strict=True)]
        rows.append([str(start), f"{ways[0]:.0f}", *(f"{share:.2f}" for share in shares)])
        worst = max(worst, *shares)
    header = "From frame", "Way with poses, m", "RMS error, % of it", "Without the lag"
    report.table("One camera and an IMU on a car", header, rows)
    return [at_most("kitti_07: % of the way, from the worst start", worst, 1.5)]


def _with_offset(frame: Frame, seconds: float) -> Frame:
    calibration = dataclasses.replace(frame.imu.calibration, time_offset=seconds)
    return dataclasses.replace(frame, imu=dataclasses.replace(frame.imu, calibration=calibration))


def long_runs(report: Report) -> list[Target]:
    """One simulated camera that stops for ten minutes, and one that goes on for an hour."""

    def stopping(seconds: float) -> np.ndarray:
        return walk(seconds - eased(seconds, 5))

    world = World(stopping, (1.5, 8.0), mono=True, loss=0.001, imu=fed(*readings(stopping, 608)))
    positions = [r.estimate.pose[:3, 3] if r.estimate else [np.inf] * 3 for r in world.run(608)]
    wander = 1000 * np.linalg.norm(np.array(positions[80:]) - positions[80], axis=1).max()
    report.say(f"One camera that stands for ten minutes stays within {wander:.1f} mm.")

    samples = readings(walk, 3600, rate=100)
    world = World(walk, (1.5, 8.0), mono=True, imu=fed(*(each[:0] for each in samples)))
    odometry, times, sizes, lost, first = None, [], [], 0, 0.0
    for start in range(0, 3600, 10):
        world.imu.add(*(each[100 * start : 100 * start + 1100] for each in samples))
        began, results = time.process_time(), world.run(9.9, odometry, start)
        times.append(time.process_time() - began)
        odometry, lost = world.odometry, lost + sum(not result.estimate for result in results)
        first = first or next(result.estimate.stamp for result in results if result.estimate)
        sizes.append(resident_megabytes())
    slowing, growth = min(times[-30:]) / min(times[10:40]), sizes[-1] - sizes[10]
    error = np.linalg.norm(world.error(results[-1].estimate, first)[:3])
    deviation = np.trace(results[-1].estimate.covariance[:3, :3]) ** 0.5
    report.say(
        f"After an hour it is {error:.1f} m off, and states {deviation:.1f} m. "
        f"{lost} frames had no pose, with those before the start."
    )
    return [
        at_most("mm, standing with one camera", wander, 50),
        at_most("time after an hour, over that at first", slowing, 1.15),
        at_most("MB after an hour", growth, 5),
    ]
