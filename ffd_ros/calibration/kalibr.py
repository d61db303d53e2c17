"""Kalibr's camchain and EuRoC's sensor.yaml, which describe a camera in nearly the same words."""

from __future__ import annotations

import dataclasses

import numpy as np

from ffd_ros.calibration.fields import Fields
from ffd_ros.calibration.lenses import read_lens, refuse_unread_lens
from ffd_ros.cameras.calibration import Calibration, Entry, plain_projection
from ffd_ros.cameras.lens_names import plain


def read_sensor(fields: Fields, need_mounting: bool = True) -> Entry:
    """One camera, posed in the body's frame if the file tells how."""
    model, d = read_lens(fields)
    fx, fy, cx, cy = fields.numbers("intrinsics", count=4)
    k = (fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0)
    padded = d + (0.0,) * ((4 if model == "equidistant" else 5) - len(d))  # as ROS expects
    width, height = (0, 0) if fields.value("resolution") is None else fields.size("resolution")
    calibration = Calibration(
        width, height, k=k, distortion_model=model, d=padded, p=plain_projection(k)
    )
    mounting = _mounting(fields, need_mounting)
    fields.find("T_cn_cnm1")
    refuse_unread_lens(fields, d)
    name = fields.text("distortion_model")
    valid_counts = (4,) if model == "equidistant" else (4, 5, 8)
    if plain(name) not in ("", "none") and len(d) not in valid_counts:
        raise ValueError(f"distortion model {name[:40]} takes 4 coefficients, not {len(d)}")
    unplaced = ""
    if mounting is None and (key := fields.unread_transform()):
        unplaced = f"{key} is no known key: is it T_BS, or T_cn_cnm1?"
    topic = fields.text("rostopic")
    return Entry(calibration, pose=mounting, mounting=mounting, topic=topic, unplaced=unplaced)


def _mounting(fields: Fields, needed: bool) -> np.ndarray | None:
    """Read the camera's pose on the body.

    If the cameras do not need it, a fault in it is reported only when the IMU is read.
    """
    fields.find("T_cam_imu")  # it is no unknown key, whatever becomes of the others
    try:
        mounting = fields.transform("T_BS", "T_imu_cam")
        inverse = fields.transform("T_cam_imu")
    except ValueError:
        if needed:
            raise
        return None
    return mounting if inverse is None else np.linalg.inv(inverse)


def read_chain_link(chain: list[Fields], index: int) -> Entry:
    """A camera of a camchain, each of which may be posed against the one before it."""
    steps = [camera.transform("T_cn_cnm1") for camera in chain[1:]]
    unlinked = any(step is None for step in steps)
    entry = read_sensor(chain[index], need_mounting=unlinked)
    if unlinked or not steps:
        return entry
    pose = np.eye(4)
    for step in steps[:index]:
        pose = pose @ np.linalg.inv(np.asarray(step))
    return dataclasses.replace(entry, pose=pose, unplaced="")
