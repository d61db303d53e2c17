"""The scene's IMU, written as files."""

import dataclasses
import itertools

import numpy as np
import pytest
import yaml

from ffd_ros.recordings import open_source
from ffd_ros.recordings.scene import BASELINE, raw_calibration

HEADING = (
    "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y,w_RS_S_z,a_RS_S_x [m s^-2],a_RS_S_y,a_RS_S_z"
)


def frames_of(name, count=None, **options):
    source = open_source(str(name), imu=True, **options)
    return list(itertools.islice(source.frames(pytest.fail), count))


def samples_in(frames):
    return np.concatenate([frame.imu.samples for frame in frames])


def ramp(start=-3.0, end=2.0):
    """Rows at 200 Hz, each of which can be told by its values."""
    times = np.arange(round(200 * start), round(200 * end)) / 200
    return np.column_stack([times, times[:, None] + np.arange(1, 7) / 8])


def table_lines(rows, stamp=lambda seconds: f"{seconds:.3f}"):
    lines = (",".join([stamp(row[0]), *(f"{value:.6f}" for value in row[1:])]) for row in rows)
    return [HEADING, *lines]


def write_table(path, lines):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def write_camchain(path, *cameras):
    """Kalibr's camchain-imucam for poses in the IMU's frame, each with its topic."""
    lens = {"intrinsics": [460, 460, 376, 240], "resolution": [752, 480]}
    content = {
        f"cam{index}": lens | {"T_cam_imu": np.linalg.inv(pose).tolist(), "rostopic": topic}
        for index, (pose, topic) in enumerate(cameras)
    }
    path.write_text(yaml.safe_dump(content))
    return str(path)


def turned(frame, rectified=None):
    """A frame of the rectified scene with the CameraInfo of the raw one, as image_proc gives it."""
    main, partner = (
        dataclasses.replace(picture, calibration=raw_calibration(offset), rectified=rectified)
        for picture, offset in ((frame.main, 0.0), (frame.partner, BASELINE))
    )
    return dataclasses.replace(frame, main=main, partner=partner)
