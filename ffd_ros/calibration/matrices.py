"""Files that hold a camera matrix: ROS's YAML, a printed CameraInfo, and what OpenCV users save."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ffd_ros.calibration.fields import Fields, Numbers, rigid, rotation_matrix
from ffd_ros.calibration.lenses import COEFFICIENT_KEYS, read_lens, refuse_unread_lens
from ffd_ros.cameras.calibration import IDENTITY, Calibration, Entry, plain_projection

MATRIX_KEYS = ("camera_matrix", "k", "mtx", "intrinsic_matrix", "camera_mat", "cam_matrix")
_R_KEYS = ("rectification_matrix", "rectification", "rect_matrix", "r")
_P_KEYS = ("projection_matrix", "projection", "p")
_SIZE_KEYS = ("image_size", "resolution", "camera_resolution", "img_size")
_SIDE_NAMES = ("left", "right")
_SIDE_MARKS = (("1", "l", "left"), ("2", "r", "right"))


def read_single(fields: Fields) -> Entry:
    """The one camera of a file."""
    k = camera_matrix(fields, *MATRIX_KEYS)
    model, d = read_lens(fields, rectifiable=bool(fields.find(*_P_KEYS)))
    r = fields.numbers(*_R_KEYS, count=9, default=IDENTITY)
    p = fields.numbers(*_P_KEYS, count=12, default=plain_projection(k))
    width, height = _size(fields)
    calibration = Calibration(
        width,
        height,
        k=k,
        distortion_model=model,
        d=d,
        r=r,
        p=p,
        binning=binning(fields),
        roi=region(fields),
    )
    fields.refuse_misspelt(_R_KEYS, _P_KEYS)
    refuse_unread_lens(fields, d)
    return Entry(calibration)


def binning(fields: Fields) -> tuple[int, int]:
    """Read the horizontal and the vertical binning."""
    both = fields.integer("binning", least=0, default=0)
    x, y = (fields.integer(f"binning_{axis}", least=0, default=both) for axis in "xy")
    return x, y


def region(fields: Fields) -> tuple[int, int, int, int]:
    """CameraInfo's roi. A list of that name is OpenCV's valid region, which changes nothing."""
    roi = fields.value("roi")
    if not isinstance(roi, dict) or "data" in roi:
        return 0, 0, 0, 0
    part = Fields(roi)
    keys = ("x_offset", "x"), ("y_offset", "y"), ("width",), ("height",)
    left, top, width, height = (part.integer(*key, least=0, default=0) for key in keys)
    return left, top, width, height


def side_keys(side: int, *stems: str) -> tuple[str, ...]:
    """The names that stereo files give to something of the left (0) or right (1) camera."""
    marks = _SIDE_MARKS[side]
    return tuple(name for s in stems for mark in marks for name in (s + mark, f"{mark}_{s}"))


def is_stereo(content: dict[str, Any]) -> bool:
    """Whether the file has a matrix for each of two cameras, as M1 and M2 or the like."""
    # k1 and k2 may also be a lens's coefficients, which must not count as read.
    matrices = (Fields(content).value(*side_keys(side, "M", *MATRIX_KEYS)) for side in (0, 1))
    return all(isinstance(matrix, list | dict) for matrix in matrices)


def read_stereo(fields: Fields, side: int) -> Entry:
    """A camera from the results of stereoCalibrate, and of stereoRectify if they are there."""
    for stems in (MATRIX_KEYS, COEFFICIENT_KEYS, _R_KEYS, _P_KEYS):
        fields.find(*side_keys(1 - side, *stems))  # the other camera's are no unknown keys
    rotations, projections = side_keys(side, *_R_KEYS), side_keys(side, *_P_KEYS)
    rectifiable = all([fields.find(*rotations), fields.find(*projections)])
    k = camera_matrix(fields, *side_keys(side, "M", *MATRIX_KEYS))
    model, d = read_lens(fields, side_keys(side, *COEFFICIENT_KEYS), rectifiable)
    r = IDENTITY
    p = plain_projection(k)
    pose = None
    if rectifiable:
        r, p = fields.numbers(*rotations, count=9), fields.numbers(*projections, count=12)
    else:
        pose = _pose(fields, side)
    width, height = _size(fields, _SIDE_NAMES[side])
    refuse_unread_lens(fields, d)
    return Entry(Calibration(width, height, k=k, distortion_model=model, d=d, r=r, p=p), pose)


def is_nested(content: dict[str, Any]) -> bool:
    """Whether the file has a section for each of two cameras."""
    return all(isinstance(Fields(content).value(*_nested_keys(side)), dict) for side in (0, 1))


def read_nested(fields: Fields, side: int) -> Entry:
    """A camera under `left` or `right`, with the size, R and T that may stand beside the two."""
    calibration = read_single(Fields(fields.value(*_nested_keys(side)))).calibration
    if not calibration.width:
        width, height = _size(fields)
        calibration = dataclasses.replace(calibration, width=width, height=height)
    model, d = read_lens(fields)
    if any(d) or model not in ("plumb_bob", calibration.distortion_model):
        raise ValueError("the distortion and its model must stand in each camera's own section")
    return Entry(calibration, _pose(fields, side))


def _nested_keys(side: int) -> tuple[str, ...]:
    """The names of a camera's own section in a stereo file."""
    word = _SIDE_NAMES[side]
    return word, f"{word}_camera", f"camera_{word}"


def _pose(fields: Fields, side: int) -> np.ndarray | None:
    """Read a camera's pose from OpenCV's R and T, which take left coordinates to right ones."""
    turn = fields.find("R", "rotation", "rotation_matrix", "rot")
    shift = fields.find("T", "translation", "translation_vector", "trans")
    if not (turn or shift):
        return None
    values = np.array(fields.numbers(turn or "R"))
    if len(values) not in (3, 9):
        raise ValueError(f"{turn} must hold a 3x3 matrix or a rotation vector")
    if len(values) == 3:
        half = np.linalg.norm(values) / 2
        values = rotation_matrix(str(turn), [*values / 2 * np.sinc(half / np.pi), np.cos(half)])
    motion = rigid(str(turn), values.reshape(3, 3), np.array(fields.numbers(shift or "T", count=3)))
    return np.linalg.inv(motion) if side else np.eye(4)


def camera_matrix(fields: Fields, *names: str) -> Numbers:
    """Read K, row by row."""
    k = fields.numbers(*names, count=9)
    if k[6] or k[7]:
        raise ValueError(f"{fields.find(*names)} must end in the row 0 0 1: is it transposed?")
    return k


def _size(fields: Fields, side: str = "") -> tuple[int, int]:
    for prefix in ("image_", "img_", f"{side}_" if side else "image_", ""):
        if not prefix and (key := fields.find(*_SIZE_KEYS)):  # a bare width may be the board's
            return fields.size(key)
        if fields.find(f"{prefix}width") or fields.find(f"{prefix}height"):
            return fields.integer(f"{prefix}width"), fields.integer(f"{prefix}height")
    return 0, 0
