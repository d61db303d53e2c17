"""A hand-held RGB-D camera in the built-in scene, with fast turns, blur and a rolling shutter."""

from __future__ import annotations

import cv2
import numpy as np

from benchmarks.odometry.scores import Clip
from ffd_ros import Calibration, Camera
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.poses import make_pose
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.recordings.scene import camera_pose
from ffd_ros.simulation.sensor import Sensor

_LENS = Calibration(640, 480, (520.0, 0.0, 319.5, 0.0, 520.0, 239.5, 0.0, 0.0, 1.0))
_RATE, _FRAMES, _SHRINK = 30, 150, 4.0  # the courtyard becomes a room
_EXPOSURE, _READOUT, _VIEWS = 0.02, 0.03, 14  # seconds, and the views that make up a frame
_HERTZ = np.array([0.2, 0.45, 0.9, 1.9, 4.0])
_RADIANS, _METRES = (
    np.array([0.35, 0.16, 0.06, 0.015, 0.002]),
    np.array([0.2, 0.06, 0.015, 0.003, 0]),
)
_FOCAL_TIMES_BASELINE, _RANGE = 43.0, 4.5  # a Kinect's


def hand_held(seed: int) -> Clip:
    """Five seconds at about 0.35 m/s and 35 degrees a second. A seed gives another path."""
    rng, sensor = np.random.default_rng(seed), Sensor(Camera.from_calibration(_LENS))
    start, phases = rng.uniform(0, 400), rng.uniform(0, 2 * np.pi, (2, 3, len(_HERTZ)))

    def pose(time: float) -> np.ndarray:
        turn, shift = np.sin(2 * np.pi * _HERTZ * time + phases)
        turn = (0.6, 1, 0.5) * (turn @ _RADIANS) - (0.25, 0, 0)
        return camera_pose(start + 8 * time) @ make_pose(
            turn, _SHRINK * np.array((1, 0.4, 1)) * (shift @ _METRES)
        )

    moments = np.linspace(-0.5, 0.5, _VIEWS) * (_EXPOSURE + _READOUT)
    lateness = moments[:, None] - _READOUT * np.linspace(-0.5, 0.5, _LENS.height)
    weights = np.clip((_EXPOSURE / 2 - np.abs(lateness)) / (moments[1] - moments[0]) + 0.5, 0, 1)
    weights = (weights / weights.sum(axis=0)).astype(np.float32)[..., None]
    frames, truth = [], {}
    for index in range(_FRAMES):
        time, delay = index / _RATE, 0.014 * np.sin(0.05 * index + seed)
        views = (cv2.cvtColor(sensor.see(pose(time + t))[0], cv2.COLOR_BGR2GRAY) for t in moments)
        grey = sum(map(np.multiply, weights, views)) + rng.normal(0, 2, (480, 640))
        main = Picture(np.rint(grey).clip(0, 255).astype(np.uint8), _LENS)
        depth = _measured(sensor.see(pose(time + delay))[1] / _SHRINK, rng)
        stamp = round(time * NANOSECONDS)
        partner = Picture(depth, _LENS, delay=round(delay * NANOSECONDS))
        frames.append(Frame(stamp, main, partner, Partner.DEPTH))
        truth[stamp] = pose(time)
        truth[stamp][:3, 3] /= _SHRINK
    return Clip(frames, truth)


def _measured(depth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By disparities with blotchy noise, in steps of an eighth of a pixel."""
    noise = cv2.resize(rng.standard_normal((60, 80), np.float32), (640, 480))
    disparities = np.rint(8 * (_FOCAL_TIMES_BASELINE / depth + 0.1 * noise)) / 8
    return np.where(depth < _RANGE, _FOCAL_TIMES_BASELINE / disparities.clip(1), 0).astype(
        np.float32
    )
