"""Writing an IMU's calibration."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ffd_ros.calibration.dialects import NOISE_KEYS
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.files import replacing


def write_imu_calibration(path: str | Path, calibration: ImuCalibration) -> None:
    """One file in Kalibr's words, with the mounting under cam0 and the noise under imu0."""
    import yaml  # late, since detecting does not need it

    rows = [*np.linalg.inv(calibration.pose)[:3].tolist(), [0.0, 0.0, 0.0, 1.0]]
    content = {
        "cam0": {"T_cam_imu": rows, "timeshift_cam_imu": float(calibration.time_offset)},
        "imu0": {key: float(getattr(calibration, name)) for name, key in NOISE_KEYS.items()},
    }
    with replacing(path) as temporary:
        temporary.write_text(yaml.safe_dump(content, default_flow_style=None, width=120))
