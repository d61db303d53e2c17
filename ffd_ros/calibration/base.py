"""base.yaml: where the camera is on the robot."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import yaml

from ffd_ros.calibration.documents import parse_documents
from ffd_ros.calibration.fields import Fields
from ffd_ros.cameras.poses import checked_pose
from ffd_ros.files import read_text, replacing


def read_mounting(path: str | Path) -> np.ndarray:
    """T_base_cam of a YAML file, or ValueError."""
    text = read_text(path)
    try:
        mounting = Fields(parse_documents(text)[0]).transform("T_base_cam")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if mounting is None:
        raise ValueError(f"{path} holds no T_base_cam")
    return checked_pose(mounting, f"{path}: T_base_cam")


def write_mounting(path: str | Path, mounting: np.ndarray) -> None:
    """Write the file that `read_mounting` reads."""
    with replacing(path) as temporary:
        text = yaml.safe_dump({"T_base_cam": mounting.tolist()}, default_flow_style=None)
        temporary.write_text(text)
