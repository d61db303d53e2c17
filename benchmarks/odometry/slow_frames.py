"""How long the slowest frames take, for a depth camera that is shaken before a wall."""

from __future__ import annotations

import cv2
import numpy as np

from benchmarks.odometry.scores import play
from benchmarks.report import Report, Target, at_most
from ffd_ros import Calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.poses import inverted, make_pose
from ffd_ros.cameras.stamps import NANOSECONDS
from test.compare import texture
from test.tracking.floors import pattern

_MATRIX = np.array([[585.0, 0, 319.5], [0, 585, 239.5], [0, 0, 1]])
_LENS = Calibration(640, 480, tuple(_MATRIX.ravel().tolist()))
_RATE, _FRAMES, _RUNS = 30, 300, 3
_SIDE, _TEXELS_A_METRE, _DISTANCE = 2016, 400, 1.5
_HERTZ = np.array([0.2, 0.45, 0.9, 2.3, 5.5])
_RADIANS = np.array([0.2, 0.1, 0.05, 0.02, 0.006])
_METRES = np.array([0.2, 0.06, 0.015, 0.003, 0])


def _shaken(wall: np.ndarray, vigour: float, exposure: float) -> list[Frame]:
    """Ten seconds. `vigour` multiplies the quick turns, and `exposure` is in seconds."""
    rng, size = np.random.default_rng(0), (_LENS.width, _LENS.height)
    phases = rng.uniform(0, 2 * np.pi, (2, 3, len(_HERTZ)))
    radians = _RADIANS * np.where(_HERTZ > 0.5, vigour, 1)
    middle = _SIDE / _TEXELS_A_METRE / 2

    def to_image(time: float) -> np.ndarray:
        turn, shift = np.sin(2 * np.pi * _HERTZ * time + phases)
        place = shift @ _METRES + (middle, middle, -_DISTANCE)
        seen = inverted(make_pose((0.7, 1, 0.5) * (turn @ radians), place))
        return _MATRIX @ np.column_stack([seen[:3, :2] / _TEXELS_A_METRE, seen[:3, 3]])

    frames, (v, u) = [], np.indices(size[::-1])
    for index in range(_FRAMES):
        views = [
            cv2.warpPerspective(wall, to_image(time), size, borderMode=cv2.BORDER_REFLECT)
            for time in index / _RATE + exposure * np.linspace(-0.5, 0.5, 11)
        ]
        grey = np.rint(np.mean(views, axis=0) + rng.normal(0, 2, u.shape)).clip(0, 255)
        by_u, by_v, constant = np.linalg.inv(to_image(index / _RATE))[2]
        depth = rng.normal(1, 0.002, u.shape) / (by_u * u + by_v * v + constant)
        main, partner = Picture(grey.astype("u1"), _LENS), Picture(depth.astype("f4"), _LENS)
        frames.append(Frame(round(index / _RATE * NANOSECONDS), main, partner, Partner.DEPTH))
    return frames


def slow_frames(report: Report) -> list[Target]:
    """A frame's time is its median over the runs. The first frame sets the rig up."""
    plain = cv2.resize(texture(0, 504, 504).astype(np.float32), (_SIDE, _SIDE))
    tiles = np.tile(pattern("tiles", 24, 1), (42, 42)) + 6 * (plain - 128) / plain.std()
    turning = _shaken(plain, vigour=2.4, exposure=0.02)
    clips = {
        "Stained tiles": _shaken(cv2.GaussianBlur(tiles.astype("f4"), (0, 0), 0.7), 1, 0.008),
        "Fast turns": turning,
        "Fast turns, every third frame": turning[::3],
    }
    rows, targets = [], []
    for label, frames in clips.items():
        times = np.median([play(frames).milliseconds[1:] for _ in range(_RUNS)], axis=0)
        median, p99 = np.percentile(times, (50, 99))
        rows.append([label, *(f"{each:.1f}" for each in (median, p99, times.max(), p99 / median))])
        targets.append(at_most(f"{label}: p99 over the median", p99 / median, 2.5))
    report.table("The slowest frames", ("Clip", "Median, ms", "p99", "Slowest", "Ratio"), rows)
    return targets
