"""ROS's own YAML: reading it as ROS does, whatever else it holds, and writing it for a driver."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any

from ffd_ros.cameras.calibration import matrices
from ffd_ros.cameras.calibration.fields import Fields
from ffd_ros.cameras.calibration.lenses import refuse_unread_lens
from ffd_ros.cameras.calibration.model import IDENTITY, Calibration, plain_projection

_SIZE = "image_width", "image_height"
_MATRICES = "camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix"
_KEYS = *_SIZE, *_MATRICES, "distortion_model"


def read_as_ros(content: Any) -> Calibration:
    """By ROS's keys alone. ValueError if they are not there, or if that would lose the lens."""
    others = Fields(content)
    own = Fields({key: content[key] for key in _KEYS if key in content})
    width, height = map(own.integer, _SIZE)
    k = matrices.camera_matrix(own, "camera_matrix")
    if "distortion_coefficients" not in content:
        refuse_unread_lens(Fields({key: content[key] for key in content if key not in _KEYS}), ())
    calibration = Calibration(
        width,
        height,
        k,
        own.text("distortion_model") or "plumb_bob",
        own.numbers("distortion_coefficients", default=()),
        own.numbers("rectification_matrix", count=9, default=IDENTITY),
        own.numbers("projection_matrix", count=12, default=plain_projection(k)),
    )
    with contextlib.suppress(ValueError):
        binning, roi = matrices.binning(others), matrices.region(others)
        return dataclasses.replace(calibration, binning=binning, roi=roi)
    return calibration


def is_for_ros(content: Any, calibration: Calibration) -> bool:
    """Whether camera_calibration_parsers, which takes no other spelling, reads this from it."""
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
        whole = all({"rows", "cols", "data"} <= content[key].keys() for key in _MATRICES)
        whole &= all(isinstance(content[key], int) for key in _SIZE)
        return whole and read_as_ros(content) == calibration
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
