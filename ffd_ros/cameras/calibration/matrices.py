"""Files that hold a camera matrix: ROS's YAML, a printed CameraInfo, and what OpenCV users save."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.calibration.fields import Fields, Numbers, rigid
from ffd_ros.cameras.calibration.lenses import read_lens, refuse_unread_lens
from ffd_ros.cameras.calibration.model import IDENTITY, Calibration, Entry, plain_projection

MATRIX_KEYS = ("camera_matrix", "k", "mtx", "intrinsic_matrix", "camera_mat", "cam_matrix")
_SIZE_KEYS = ("image_size", "resolution", "size", "img_size")
_SIDES = (("1", "l", "left"), ("2", "r", "right"))


def read_single(fields: Fields) -> Entry:
    """The one camera of a file."""
    k = _camera_matrix(fields, *MATRIX_KEYS)
    model, d = read_lens(fields)
    r = fields.numbers("rectification_matrix", "rectification", "r", count=9, default=IDENTITY)
    p = fields.numbers(
        "projection_matrix", "projection", "p", count=12, default=plain_projection(k)
    )
    binning_x, binning_y = (fields.integer(f"binning_{a}", least=0, default=0) for a in "xy")
    roi = Fields(fields.value("roi") or {})
    left, top, width, height = (
        roi.integer(key, least=0, default=0) for key in ("x_offset", "y_offset", "width", "height")
    )
    size = _size(fields)
    refuse_unread_lens(fields, d)
    return Entry(
        Calibration(*size, k, model, d, r, p, (binning_x, binning_y), (left, top, width, height))
    )


def side_keys(side: int, *stems: str) -> list[str]:
    """The names that stereo files give to something of the left (0) or right (1) camera."""
    return [
        name
        for stem in stems
        for mark in _SIDES[side]
        for name in (f"{stem}{mark}", f"{mark}_{stem}")
    ]


def is_stereo(fields: Fields) -> bool:
    """Whether the file has a matrix for each of two cameras, as M1 and M2 or the like."""
    # k1 and k2 may also be a lens's coefficients.
    matrices = (fields.value(*side_keys(side, "M", *MATRIX_KEYS)) for side in (0, 1))
    return all(isinstance(matrix, list | dict) for matrix in matrices)


def read_stereo(fields: Fields, side: int) -> Entry:
    """A camera from the results of stereoCalibrate, and of stereoRectify if they are there."""
    stems = "D", "dist", "distortion", "dist_coeffs", "dist_coeff", "distortion_coefficients"
    k = _camera_matrix(fields, *side_keys(side, "M", *MATRIX_KEYS))
    model, d = read_lens(fields, *side_keys(side, *stems))
    fields.find(*side_keys(1 - side, *stems))
    rotations, projections = side_keys(side, "R"), side_keys(side, "P")
    r, p, pose = IDENTITY, plain_projection(k), None
    if fields.find(*rotations) and fields.find(*projections):
        r, p = fields.numbers(*rotations, count=9), fields.numbers(*projections, count=12)
    elif (motion := _motion(fields)) is not None:
        pose = np.linalg.inv(motion) if side else np.eye(4)
    size = _size(fields)
    if not d:
        refuse_unread_lens(fields, d)
    return Entry(Calibration(*size, k, model, d, r, p), pose)


def _motion(fields: Fields) -> np.ndarray | None:
    """OpenCV's R and T, which take a point from the left camera's frame to the right one's."""
    turn = fields.find("R", "rotation", "rotation_matrix", "rot")
    shift = fields.find("T", "translation", "translation_vector", "trans")
    if not (turn or shift):
        return None
    import cv2  # late, since a Calibration is of use without OpenCV

    values = np.array(fields.numbers(turn or "R"))
    if len(values) not in (3, 9):
        raise ValueError(f"{turn} must hold a 3x3 matrix or a rotation vector")
    rotation = cv2.Rodrigues(values)[0] if len(values) == 3 else values.reshape(3, 3)
    return rigid(str(turn), rotation, np.array(fields.numbers(shift or "T", count=3)))


def _camera_matrix(fields: Fields, *names: str) -> Numbers:
    k = fields.numbers(*names, count=9)
    if k[6] or k[7]:
        raise ValueError(f"{fields.find(*names)} must end in the row 0 0 1: is it transposed?")
    return k


def _size(fields: Fields) -> tuple[int, int]:
    for prefix in ("image_", "img_", ""):
        if fields.find(f"{prefix}width") or fields.find(f"{prefix}height"):
            return fields.integer(f"{prefix}width"), fields.integer(f"{prefix}height")
    key = fields.find(*_SIZE_KEYS)
    return fields.size(key) if key else (0, 0)
