"""ROS's own YAML: reading it as ROS does, whatever else it holds, and writing it for a driver."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any, NamedTuple

from ffd_ros.calibration import matrices
from ffd_ros.calibration.fields import Fields, Numbers
from ffd_ros.calibration.lenses import named_model, numbers_in
from ffd_ros.calibration.stray_lens import stray_lens
from ffd_ros.cameras.calibration import IDENTITY, Calibration, plain_projection

_SIZE = "image_width", "image_height"
_MATRICES = "camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix"
_FISHEYE = "equidistant"
_KEYS = *_SIZE, *_MATRICES, "distortion_model"


class _Matrices(NamedTuple):
    """K, R and P row by row, and what had to be assumed to read them."""

    k: Numbers
    r: Numbers
    p: Numbers
    assumed: list[str]


def read_as_ros(content: Any) -> tuple[Calibration, list[str]]:
    """Read a calibration by ROS's keys. Return it, and what had to be assumed beyond them.

    Raises ValueError if those keys are missing, or if nothing right can be made of the file.
    """
    others = Fields(content)
    own = Fields({key: content[key] for key in _KEYS if key in content})
    width, height = map(own.integer, _SIZE)
    read = _read_matrices(own)
    assumed = read.assumed
    model = own.text("distortion_model") or "plumb_bob"
    d = own.numbers("distortion_coefficients", default=())
    with contextlib.suppress(ValueError):
        if "distortion_model" not in content and len(d) == 4 and named_model(others) == _FISHEYE:
            model = _FISHEYE
            assumed.append("the lens is a fisheye, as the file says")
    if "distortion_coefficients" not in content:
        rest = {key: content[key] for key in content if key not in _MATRICES}
        stray = stray_lens(rest)
        keys = stray.keys
        names = ", ".join(str(key)[:40] for key in keys[:8])
        if stray.coefficients:
            model, d = stray.model, stray.coefficients
            assumed.append(f"{names} is taken for the {model} coefficients {list(d)}")
        elif keys and "projection_matrix" in content:
            model, d = f"that of {names}", numbers_in("", {key: rest[key] for key in keys})
            assumed.append("only rectified images can be used")
        elif keys:
            raise ValueError(f"{names} describes the lens in a way that is not known")
    calibration = Calibration(
        width, height, k=read.k, distortion_model=model, d=d, r=read.r, p=read.p
    )
    with contextlib.suppress(ValueError):
        binning, roi = matrices.binning(others), matrices.region(others)
        calibration = dataclasses.replace(calibration, binning=binning, roi=roi)
    return calibration, assumed


def _read_matrices(own: Fields) -> _Matrices:
    """The zeros of K and P show if they are written by columns. R is read as P is."""
    k = own.numbers("camera_matrix", count=9)
    assumed = []
    r = own.numbers("rectification_matrix", count=9, default=IDENTITY)
    if (k[6] or k[7]) and not (k[2] or k[5]):
        k = _by_rows(k)
        assumed = ["camera_matrix is read column by column"]
    elif k[6] or k[7]:
        k = (*k[:6], 0.0, 0.0, 1.0)
        assumed = ["camera_matrix is taken to end in 0 0 1"]
    p = own.numbers("projection_matrix", count=12, default=plain_projection(k))
    if assumed and p[8] == 1 and not p[5]:
        r, p = _by_rows(r), _by_rows(p)
        assumed.append("so are projection_matrix and rectification_matrix")
    return _Matrices(k=k, r=r, p=p, assumed=assumed)


def _by_rows(columns: Numbers) -> Numbers:
    return columns[0::3] + columns[1::3] + columns[2::3]


def is_for_ros(content: Any, calibration: Calibration) -> bool:
    """Whether camera_calibration_parsers, which takes no other spelling, reads this from it."""
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
        whole = all({"rows", "cols", "data"} <= content[key].keys() for key in _MATRICES)
        whole &= all(isinstance(content[key], int) for key in _SIZE)
        return whole and read_as_ros(content) == (calibration, [])
    return False


def format_for_ros(calibration: Calibration) -> str:
    """The text that camera_calibration would write."""
    import yaml  # late, since detecting does not need it

    count = {"plumb_bob": 5, "rational_polynomial": 8}.get(calibration.distortion_model, 4)
    d = calibration.d + (0.0,) * (count - len(calibration.d))
    content: dict[str, Any] = dict(zip(_SIZE, (calibration.width, calibration.height), strict=True))
    content["distortion_model"] = calibration.distortion_model
    for key, data in zip(_MATRICES, (calibration.k, d, calibration.r, calibration.p), strict=True):
        rows = 1 if key == "distortion_coefficients" else 3
        content[key] = {"rows": rows, "cols": len(data) // rows, "data": list(data)}
    content["binning_x"], content["binning_y"] = calibration.binning
    region = zip(("x_offset", "y_offset", "width", "height"), calibration.roi, strict=True)
    content["roi"] = {**dict(region), "do_rectify": False}
    return yaml.safe_dump(content, default_flow_style=None, sort_keys=False)
