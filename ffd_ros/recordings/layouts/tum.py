"""TUM RGB-D's layout."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from pathlib import Path

import numpy as np

from ffd_ros.cameras.calibration import Calibration, Entry, plain_projection
from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.pairing import HALF_A_FRAME
from ffd_ros.cameras.stamps import parse_stamp
from ffd_ros.files import read_rows
from ffd_ros.images.depth_units import in_metres
from ffd_ros.images.files import read_image
from ffd_ros.recordings.folder import (
    holds_images,
    listed_file,
    open_shots,
    paired_shots,
    stamped_images,
    with_truth,
)
from ffd_ros.recordings.imu.folder import with_own_imu
from ffd_ros.recordings.layouts.sequence import own_camera
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source

_UNIT = 1 / 5000  # metres a count
#: The data set's three colour cameras, as Sturm et al. calibrated them: fx fy cx cy, and the lens.
_CAMERAS = {
    "1": ((517.306, 516.469, 318.643, 255.314), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": ((520.909, 521.007, 325.141, 249.702), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": ((535.4, 539.2, 320.1, 247.6), (0.0,) * 5),
}


def open_tum(folder: Path, request: Request) -> Source:
    """The colour images, each with the depth image that is nearest in time."""
    lists = folder / "rgb.txt", folder / "depth.txt"
    with_depth = request.stereo and (lists[1].exists() or (folder / "depth").is_dir())
    colour = stamped_images(lists[0], folder, folder / "rgb", parse_stamp, request)
    depth = []
    if with_depth:
        depth = stamped_images(lists[1], folder, folder / "depth", parse_stamp, request)
    truth = folder / "groundtruth.txt"
    source = open_shots(
        paired_shots(colour, depth, HALF_A_FRAME),
        Partner.DEPTH if with_depth else None,
        others=(*lists, truth, folder / "camera.yaml"),
        read_partner=lambda path: _read_depth(path, request.depth_unit),
    )
    if with_depth:
        source = dataclasses.replace(source, depth_unit=request.depth_unit or _UNIT)
    source = request.calibrate(source, lambda side: own_camera(folder, side) or _published(folder))
    return with_truth(with_own_imu(source, folder, request), truth)


def has_images(folder: Path) -> bool:
    """Whether rgb/ holds any, or rgb.txt lists one that is there: other files have its name too."""
    if (folder / "rgb").is_dir() and holds_images(folder / "rgb"):
        return True
    with contextlib.suppress(ValueError):
        for where, (stamp, *names) in read_rows(folder / "rgb.txt"):
            if len(names) == 1 and os.path.isfile(listed_file(folder, names[0])):
                parse_stamp(stamp, where)
                return True
    return False


def _published(folder: Path) -> Entry | None:
    """A download holds no calibration, but its name tells the camera."""
    names = f"{Path(os.path.abspath(folder)).name} {folder.resolve().name}"
    if not (found := re.search(r"freiburg([123])(?![0-9])", names)):
        return None
    (fx, fy, cx, cy), d = _CAMERAS[found[1]]
    k = (fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0)
    return Entry(Calibration(640, 480, k, d=d, p=plain_projection(k)))


def _read_depth(path: Path, given_unit: float) -> np.ndarray:
    """In metres, with NaN where it is unknown."""
    depths = read_image(path)
    floats = depths.dtype.kind == "f"
    if depths.ndim != 2 or not (floats or depths.dtype == np.uint16):
        raise ValueError(f"{path} is no depth image: that has one channel of 16 bits or of floats")
    if floats and not given_unit:
        raise ValueError(f"{path} holds floats, unlike TUM's: give their depth unit, 1 for metres")
    return in_metres(depths, given_unit or _UNIT)
