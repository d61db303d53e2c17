"""The built-in scene: a camera that circles a courtyard, with known poses."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.recordings.imu.recording import ImuRecording
from ffd_ros.recordings.scene import rover
from ffd_ros.recordings.scene.imu import scene_imu
from ffd_ros.recordings.source import Report, Source
from ffd_ros.recordings.wheels.attaching import WheelRecording
from ffd_ros.simulation.sensor import Sensor

WIDTH, HEIGHT, FOCAL, BASELINE = 752, 480, 460.0, 0.25
RATE, FRAMES = 20, 400
DEPTH_RANGE = 12.0  # metres; the depth camera sees nothing beyond


def camera_pose(index: float) -> np.ndarray:
    """The left camera in the world (z up) at a frame. After FRAMES it is back at the start."""
    phase = 2 * np.pi * index / FRAMES
    position = np.array([7 * np.cos(phase), 4.5 * np.sin(phase), 1.6 + 0.15 * np.sin(5 * phase)])
    # It looks along its way and a little inwards, and sways.
    heading = np.arctan2(4.5 * np.cos(phase), -7 * np.sin(phase)) + 0.3 + 0.15 * np.sin(3 * phase)
    tilt = np.array([0.03 * np.sin(7 * phase), -0.05 + 0.04 * np.sin(4 * phase), 0])
    body = make_pose(np.array([0, 0, heading]), position) @ make_pose(tilt, np.zeros(3))
    return body @ BODY_FROM_OPTICAL


def camera_path(seconds: float) -> np.ndarray:
    """The same at a time."""
    return camera_pose(seconds * RATE)


def calibration(offset: float) -> Calibration:
    """The calibration of a camera `offset` metres to the right of the left one."""
    cx, cy = (WIDTH - 1) / 2, (HEIGHT - 1) / 2
    k = (FOCAL, 0.0, cx, 0.0, FOCAL, cy, 0.0, 0.0, 1.0)
    p = (*k[0:3], -FOCAL * offset, *k[3:6], 0.0, *k[6:9], 0.0)
    return Calibration(WIDTH, HEIGHT, k, d=(0.0,) * 5, p=p)


def raw_calibration(offset: float) -> Calibration:
    """The same for an unrectified pair: wide lenses that differ, and are turned by a degree."""
    side = 1 if offset else -1
    k = (FOCAL + 3 * side, 0.0, 372.0 + 6 * side, 0.0, FOCAL + 2 * side, 243.0 - 4 * side, 0, 0, 1)
    turn = make_pose(side * np.array([0.006, -0.008, 0.004]), np.zeros(3))[:3, :3]
    d = (-0.26 + 0.005 * side, 0.07, 2e-4, -1e-4 * side, 0.0)
    return dataclasses.replace(calibration(offset), k=k, d=d, r=tuple(turn.ravel().tolist()))


def mounting(lens: Calibration) -> np.ndarray:
    """A camera's pose in the rectified frame of the left one, as its R and P say."""
    pose = np.eye(4)
    pose[:3, :3] = np.reshape(lens.r, (3, 3))
    pose[:2, 3] = -lens.p[3] / lens.p[0], -lens.p[7] / lens.p[5]
    return pose


def open_imu(sensor: str = "") -> ImuRecording:
    """The IMU beside the left camera. Its mounting is that of the raw camera, if that is turned."""
    lens = (raw_calibration if sensor == "raw" else calibration)(0.0)
    return scene_imu(camera_path, FRAMES / RATE, mounting(lens))


def open_wheels() -> WheelRecording:
    """The rover's."""
    return rover.rover_wheels(FRAMES / RATE)


def open_scene(stereo: bool = True, sensor: str = "") -> Source:
    """One lap of the courtyard: by a rectified pair, or else "raw", "depth", "mono" or "rover"."""
    is_rover = sensor == "rover"
    stereo = stereo and sensor != "mono"
    kind = (Partner.DEPTH if sensor == "depth" or is_rover else Partner.RIGHT) if stereo else None
    lenses = [(raw_calibration if sensor == "raw" else calibration)(x) for x in (0.0, BASELINE)]
    sensors = [Sensor(Camera.from_calibration(lens), fenced=is_rover) for lens in lenses]
    stamps = [index * NANOSECONDS // RATE for index in range(FRAMES)]

    def pose(index: int, side: int) -> np.ndarray:
        if is_rover:
            return rover.base_pose(index / FRAMES) @ rover.MOUNTING
        return camera_pose(index) @ mounting(lenses[side])

    def frames(report: Report) -> Iterator[Frame]:
        for index, stamp in enumerate(stamps):
            image, depths = sensors[0].see(pose(index, 0))
            partner = None
            if kind is Partner.RIGHT:
                partner = Picture(sensors[1].see(pose(index, 1))[0], lenses[1])
            elif kind is Partner.DEPTH:
                millimetres = np.where(depths < DEPTH_RANGE, np.rint(1000 * depths), 0)
                partner = Picture(millimetres.astype(np.uint16), lenses[0])
            yield Frame(stamp, Picture(image, lenses[0]), partner, kind, f"{index:06d}", index)

    def ground_truth() -> dict[int, np.ndarray]:
        return {stamp: pose(index, 0) for index, stamp in enumerate(stamps)}

    on_base = rover.MOUNTING if is_rover else None
    return Source(frames, FRAMES, partner_kind=kind, ground_truth=ground_truth, mounting=on_base)
