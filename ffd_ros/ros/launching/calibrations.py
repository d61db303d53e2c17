"""A calibration of any format, for a driver that reads only ROS's YAML and checks nothing."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from ffd_ros.calibration.loading import CalibrationFile
from ffd_ros.calibration.ros_yaml import format_for_ros, is_for_ros
from ffd_ros.files import read_bytes, read_yaml, replacing


def for_driver(name: str) -> tuple[Path, tuple[int, int] | None]:
    """The file to give it, and the size of the images that this fits. ValueError if there is none.

    An empty file stays as it is, for camera_calibration to have the driver fill it.
    """
    path = Path(name)
    if not read_bytes(path).strip():
        return path, None
    calibration = CalibrationFile(path).entry(0).calibration
    if not calibration.width:
        raise ValueError(f"{path} states no image size: add image_width and image_height")
    if not min(calibration.k[0], calibration.k[4]) > 0:
        raise ValueError(f"{path}: its camera matrix has no valid focal length")
    width, height = calibration.roi[2:]
    if not (width and height):
        width, height = calibration.width, calibration.height
    size = width // max(calibration.binning[0], 1), height // max(calibration.binning[1], 1)
    try:
        if path.suffix in (".yaml", ".yml") and is_for_ros(read_yaml(path), calibration):
            return path, size
    except ValueError:
        pass  # it is not plain YAML
    text = format_for_ros(calibration)
    home = Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")).absolute()
    copy = home / "ffd_calibrations" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.yaml"
    with replacing(copy) as temporary:
        temporary.write_text(text)
    return copy, size
