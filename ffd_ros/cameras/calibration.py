"""A camera's calibration as ROS holds it: the content of a CameraInfo or of its YAML file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ffd_ros.files import read_text

IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Calibration:
    """CameraInfo's fields, unchecked; `Camera.from_calibration` makes sense of them."""

    width: int
    height: int
    k: tuple[float, ...] = (0.0,) * 9
    distortion_model: str = "plumb_bob"
    d: tuple[float, ...] = ()
    r: tuple[float, ...] = IDENTITY
    p: tuple[float, ...] = (0.0,) * 12
    binning: tuple[int, int] = (0, 0)
    roi: tuple[int, int, int, int] = (0, 0, 0, 0)  # x and y offset, width, height

    @classmethod
    def from_message(cls, info: Any) -> Calibration:
        """From a CameraInfo of ROS 2, or of ROS 1 with its upper-case matrices."""
        names = "kdrp" if hasattr(info, "k") else "KDRP"
        k, d, r, p = (tuple(getattr(info, name).tolist()) for name in names)
        roi = info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height
        binning = info.binning_x, info.binning_y
        return cls(info.width, info.height, k, info.distortion_model, d, r, p, binning, roi)


def load_calibration(path: str | Path) -> Calibration:
    """Read a YAML file as camera_calibration writes it; ValueError says what is wrong with it."""
    # OpenCV starts its files with a directive that is not YAML.
    text = read_text(path).removeprefix("%YAML:1.0").replace("!!opencv-matrix", "").expandtabs(2)
    try:
        content = yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict):
        raise ValueError(f"{path} is no ROS calibration: it needs image_width, camera_matrix, ...")
    try:
        width, height = (_size(content, key) for key in ("image_width", "image_height"))
        k = _numbers(content, "camera_matrix", 9)
        plain_p = (*k[0:3], 0.0, *k[3:6], 0.0, *k[6:9], 0.0)
        return Calibration(
            width,
            height,
            k,
            str(content.get("distortion_model", "plumb_bob")).strip(),
            _numbers(content, "distortion_coefficients", None, ()),
            _numbers(content, "rectification_matrix", 9, IDENTITY),
            _numbers(content, "projection_matrix", 12, plain_p),
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _size(content: dict[str, Any], key: str) -> int:
    value = str(content.get(key, "missing")).removesuffix(".0")
    if not value.isdecimal() or not 0 < int(value) < 1 << 31:
        raise ValueError(f"{key} must be a positive integer, but is {value}")
    return int(value)


def _numbers(
    content: dict[str, Any], key: str, count: int | None, default: tuple[float, ...] | None = None
) -> tuple[float, ...]:
    if key not in content:
        if default is None:
            raise ValueError(f"{key} is missing")
        return default
    entry = content[key]
    data = entry.get("data") if isinstance(entry, dict) else entry
    try:
        # float() also takes 1e-05, which YAML 1.1 reads as text.
        values = tuple(float(value) for value in (data if isinstance(data, list) else [""]))
        if count is None and isinstance(entry, dict) and "cols" in entry:
            count = int(entry.get("rows", 1)) * int(entry["cols"])
    except (TypeError, ValueError):
        raise ValueError(f"{key} must hold a list of numbers, not {data!r}") from None
    if count is not None and len(values) != count:
        raise ValueError(f"{key} must hold {count} numbers, not {len(values)}")
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{key} holds a number that is not finite")
    return values
