"""KITTI's calib.txt, and the rectified cameras of its calib_cam_to_cam.txt."""

from __future__ import annotations

import re

import numpy as np

from ffd_ros.calibration.fields import Fields
from ffd_ros.cameras.calibration import Calibration, Entry, plain_projection

PROJECTION = re.compile(
    r"^[ \t]*P(?:_rect_0)?([0-3])[ \t]*:(?:[ \t]+[-+.,0-9e]+){3}", re.MULTILINE | re.I
)


def parse_lines(text: str) -> Fields:
    """The lines of `name: numbers`."""
    content: dict[str, list[str]] = {}
    for line in text.splitlines():
        name, colon, values = line.partition("#")[0].partition(":")
        if colon and content.setdefault(name.strip(), values.split()) != values.split():
            raise ValueError(f"{name.strip()[:40]} is given twice")
    return Fields(content)


def read_camera(fields: Fields, index: int) -> Entry:
    """Camera 0 or 1, the grey pair, or 2 or 3, the colour pair, each pair with its own origin."""
    projection = _projection(fields, index)
    k = tuple(projection[:, :3].ravel().tolist())
    left_of_pair = index - index % 2
    shift = projection[0, 0] * (position(fields, left_of_pair) - position(fields, index))[0]
    width, height = fields.size(f"S_rect_0{index}") if fields.find(f"S_rect_0{index}") else (0, 0)
    p = plain_projection(k, float(shift))
    return Entry(Calibration(width, height, k=k, d=(0.0,) * 5, p=p))


def position(fields: Fields, index: int) -> np.ndarray:
    """Where a camera is in the frame of camera 0, which the ground truth describes."""
    projection = _projection(fields, index)
    return -np.linalg.solve(projection[:, :3], projection[:, 3])


def _projection(fields: Fields, index: int) -> np.ndarray:
    matrix = np.reshape(fields.numbers(f"P{index}", f"P_rect_0{index}", count=12), (3, 4))
    if np.tril(matrix, -1).any() or matrix.diagonal().min() <= 0:
        raise ValueError(f"P{index} is not the projection of a rectified camera")
    return matrix
