"""The built-in scene: a stereo camera that circles a courtyard, with known poses."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.recordings.scene.courtyard import build_courtyard
from ffd_ros.recordings.scene.renderer import Renderer
from ffd_ros.recordings.source import Report, Source

WIDTH, HEIGHT, FOCAL, BASELINE = 752, 480, 460.0, 0.25
RATE, FRAMES = 20, 400


def camera_pose(index: int) -> np.ndarray:
    """The left camera in the world (z up) at a frame. After FRAMES it is back at the start."""
    phase = 2 * np.pi * index / FRAMES
    position = np.array([7 * np.cos(phase), 4.5 * np.sin(phase), 1.6 + 0.15 * np.sin(5 * phase)])
    # It looks along its way and a little inwards, and sways.
    heading = np.arctan2(4.5 * np.cos(phase), -7 * np.sin(phase)) + 0.3 + 0.15 * np.sin(3 * phase)
    tilt = np.array([0.03 * np.sin(7 * phase), -0.05 + 0.04 * np.sin(4 * phase), 0])
    body = make_pose(np.array([0, 0, heading]), position) @ make_pose(tilt, np.zeros(3))
    return body @ BODY_FROM_OPTICAL


def calibration(offset: float) -> Calibration:
    """The calibration of a camera `offset` metres to the right of the left one."""
    cx, cy = (WIDTH - 1) / 2, (HEIGHT - 1) / 2
    k = (FOCAL, 0.0, cx, 0.0, FOCAL, cy, 0.0, 0.0, 1.0)
    p = (*k[0:3], -FOCAL * offset, *k[3:6], 0.0, *k[6:9], 0.0)
    return Calibration(WIDTH, HEIGHT, k, d=(0.0,) * 5, p=p)


def open_scene(stereo: bool = True, sensor: str = "") -> Source:
    """One lap of the courtyard."""
    renderer = Renderer(build_courtyard(), WIDTH, HEIGHT, FOCAL)
    kind = Partner.RIGHT if stereo else None
    stamps = [index * NANOSECONDS // RATE for index in range(FRAMES)]

    def view(index: int, offset: float) -> Picture:
        pose = camera_pose(index) @ make_pose(np.zeros(3), np.array([offset, 0, 0]))
        return Picture(renderer.render(pose), calibration(offset))

    def frames(report: Report) -> Iterator[Frame]:
        for index, stamp in enumerate(stamps):
            right = view(index, BASELINE) if stereo else None
            yield Frame(stamp, view(index, 0.0), right, kind, f"{index:06d}")

    def ground_truth() -> dict[int, np.ndarray]:
        return {stamp: camera_pose(index) for index, stamp in enumerate(stamps)}

    return Source(frames, FRAMES, partner_kind=kind, ground_truth=ground_truth)
