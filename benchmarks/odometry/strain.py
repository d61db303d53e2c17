"""Blackouts, skipped frames, standing still for long, and going round and round."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.odometry.scores import Clip, covariance_ratios, play
from benchmarks.report import Report, Target, at_most, resident_megabytes
from ffd_ros import Tracker
from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.poses import rotation_vector
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.recordings import SCENE, open_source
from ffd_ros.recordings.drift import align, aligned_error
from test.odometry.films import blacked_out
from test.odometry.simulator import SITUATIONS, monte_carlo

_BLACK_SECONDS, _STANDING_SECONDS, _STANDING_RATE, _LAPS = 0.6, 600, 10, 10
_POOR_TRUTH = {"kitti06_stereo": 10}  # its first frames' poses are interpolated


def harder_clips(report: Report, names: dict[str, str]) -> list[Target]:
    """The real clips altered, and how their errors compare with the stated covariance."""
    rows, honesty, targets = [], [], []
    for label, name in names.items():
        clip, cells = Clip.load(name), []
        for each in (clip.backwards(), Clip(clip.frames[::2], clip.truth)):
            run = play(each.frames)
            error = 1000 * aligned_error(run.poses, each.truth)
            cells.append(f"{error:.1f} mm, {run.lost} lost, {run.faults} alarms")
        gaps = [_across_blackout(clip, len(clip.frames) * n // 5) for n in (1, 2, 3)]
        rows.append([label, *cells, ", ".join(f"{gap:.1f}%" for gap in gaps)])
        ratios = covariance_ratios(play(clip.frames[_POOR_TRUTH.get(label, 0) :]), clip.truth)
        honesty.append([label, *(f"{ratio:.2f}" for ratio in ratios)])
        targets += [at_most(f"{label}: % off across black frames", max(gaps), 5)] * (
            "kitti" in label
        )
        targets += [at_most(f"{label}: covariance, worst factor", max(*ratios, *1 / ratios), 2)]
    header = "Backwards", "Every second frame", f"Motion across {_BLACK_SECONDS} s of black, off by"
    report.table("Harder clips", ("Clip", *header), rows)
    header = "Position", "Rotation", "Position by the twist", "Rotation by the twist"
    report.table("Errors over 1 s, over their stated deviations", ("Clip", *header), honesty)
    return targets


def _across_blackout(clip: Clip, start: int) -> float:
    """The error of the motion from the last frame before to the first after, in % of the way."""
    stamps = np.array([frame.stamp for frame in clip.frames])
    stop = start + round(_BLACK_SECONDS * NANOSECONDS / np.median(np.diff(stamps)))
    first = max(start - 10, 0)
    poses = play(blacked_out(clip.frames, start, stop)[first : stop + 1]).poses
    if stamps[stop] not in poses:
        return 100.0
    ours, true = align({int(s): poses[s] for s in stamps[[start - 1, stop]]}, clip.truth)
    passed = align({int(s): np.eye(4) for s in stamps[start - 1 : stop + 1]}, clip.truth)[1]
    way = np.linalg.norm(np.diff(passed, axis=0), axis=1).sum()
    return 100 * float(np.linalg.norm(ours[1] - true[1]) / way)


def simulated(report: Report) -> list[Target]:
    """The covariance against the errors of many runs without images."""
    rows, targets = [], []
    for name in SITUATIONS:
        (short, first), (long, second) = (monte_carlo(name, 200, seconds) for seconds in (2, 10))
        ratios = np.append(short, long)
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios), str(first + second)])
        targets += [at_most(f"{name}: covariance, worst factor", max(*ratios, *1 / ratios), 2)]
    header = "Position, 2 s", "Rotation, 2 s", "Position, 10 s", "Rotation, 10 s", "Lost or alarms"
    report.table("Simulated errors over their stated deviations", ("Situation", *header), rows)
    return targets


def standing(report: Report) -> list[Target]:
    """One view of the scene, with fresh noise of 2 grey levels, and of 3 mm at 1 m in depth."""
    rows, targets = [], []
    for name in (SCENE, f"{SCENE}:depth"):
        run = play(_noisy(next(open_source(name).frames(print))))
        poses = np.array(list(run.poses.values()))
        millimetres = 1000 * np.linalg.norm(poses[:, :3, 3], axis=1)
        degrees = np.degrees([np.linalg.norm(rotation_vector(pose)) for pose in poses])
        cells = f"{millimetres[-1]:.2f}", f"{millimetres.max():.2f}", f"{degrees.max():.4f}"
        rows.append([name, *cells, str(run.lost), str(run.faults)])
        targets += [at_most(f"{name}: mm, standing", millimetres.max(), 2)]
        targets += [at_most(f"{name}: degrees, standing", degrees.max(), 0.05)]
    header = "At the end, mm", "Farthest, mm", "Most degrees", "Lost", "Alarms"
    report.table(f"Standing for {_STANDING_SECONDS} s", ("Source", *header), rows)
    return targets


def _noisy(frame: Frame) -> Iterator[Frame]:
    """Each frame's noise is a random stretch of one long draw, which is quicker than a new one."""
    rng, (width, height) = np.random.default_rng(0), frame.main.size
    draw = rng.standard_normal(20 * width * height, np.float32)

    def noisy(pixels: np.ndarray) -> np.ndarray:
        noise = draw[rng.integers(19 * width * height) :][: width * height].reshape(height, width)
        if pixels.dtype == np.uint16:
            return (pixels + 3e-6 * noise * pixels * pixels + 0.5).astype(np.uint16)
        return (pixels[..., 1] + 2 * noise + 0.5).clip(0, 255).astype(np.uint8)

    for index in range(_STANDING_SECONDS * _STANDING_RATE):
        main, partner = (
            dataclasses.replace(p, pixels=noisy(p.pixels)) for p in (frame.main, frame.partner)
        )
        yield Frame(index * NANOSECONDS // _STANDING_RATE, main, partner, frame.partner_kind)


def laps(report: Report) -> list[Target]:
    """The scene's lap, again and again. Memory is read from Linux."""
    clip, front_end, rows = Clip.load(SCENE), FrontEnd(Tracker()), []
    front_end.prepare()
    period, times, sizes = clip.frames[-1].stamp + clip.frames[1].stamp, [], []
    for lap in range(_LAPS):
        began, poses = time.process_time(), []
        for frame in clip.frames:
            outcome = front_end.process(
                dataclasses.replace(frame, stamp=frame.stamp + lap * period)
            )
            poses += [outcome.estimate.pose] if outcome.estimate else []
        times.append(1000 * (time.process_time() - began) / len(clip.frames))
        sizes.append(resident_megabytes())
        cells = (
            f"{times[-1]:.2f}",
            f"{sizes[-1] - sizes[0]:.1f}",
            f"{np.linalg.norm(poses[0][:3, 3]):.3f}",
        )
        rows.append([str(lap + 1), *cells, str(len(clip.frames) - len(poses))])
    header = "ms a frame", "MB since the first", "Metres off at its start", "Lost"
    report.table("Laps of the scene, 37 m each", ("Lap", *header), rows)
    return [
        at_most(
            "time of the last three laps over the first three",
            sum(times[-3:]) / sum(times[:3]),
            1.15,
        ),
        at_most("MB since the first lap", sizes[-1] - sizes[0], 5),
    ]
