"""The kernels that odometry needs beyond the tracker's. Run as a program, it fills the cache."""

from __future__ import annotations

import sys
from collections.abc import Iterable

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Partner
from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
from ffd_ros.features.descriptors import describe
from ffd_ros.features.matching import match
from ffd_ros.kernels.jit import compile_kernels, declared_kernels
from ffd_ros.odometry import odometry
from ffd_ros.registration.features import Features

#: For each sensor, the modules and packages whose kernels only it needs.
SENSORS = {
    "stereo": ("ffd_ros.tracking.stereo",),
    "depth": ("ffd_ros.images.depth_sampling",),
    "imu": ("ffd_ros.odometry.inertial",),
    "wheels": ("ffd_ros.odometry.wheeled",),
}
_BELOW = ["ffd_ros.images", "ffd_ros.kernels", "ffd_ros.registration"]
_BELOW += ["ffd_ros.detection.selection"]  # choosing a rig and recovery spread their keypoints
# Recovery aligns patches, but needs none of the matcher's other steps.
_BELOW += "ffd_ros.matching.growth", "ffd_ros.matching.neighbours"


def sensors_of(partner: Partner | None, imu: bool, wheels: bool = False) -> list[str]:
    """The SENSORS of a camera with this partner, and perhaps an IMU and wheels."""
    present = {"stereo": partner is Partner.RIGHT, "depth": partner is Partner.DEPTH}
    present |= {"imu": imu, "wheels": wheels}
    return [name for name in SENSORS if present[name]]


def prepare_kernels(sensors: Iterable[str] = tuple(SENSORS)) -> None:
    """Compile or load them, so that no frame has to wait, not even that of a recovery."""
    special = declared_kernels(*(module for modules in SENSORS.values() for module in modules))
    for each in declared_kernels(odometry.__package__, *_BELOW):
        if each not in special:
            each.prepare()
    compile_kernels(*(module for sensor in sensors for module in SENSORS[sensor]))
    blank = np.zeros((32, 32), np.uint8)
    Features.of(blank, Camera(32, 32, 30.0, 30.0, 15.5, 15.5))
    described = describe(blank, np.ones(2, KEYPOINT_DTYPE), "ffd")
    match(described, described)


if __name__ == "__main__":
    compile_kernels("ffd_ros.tracking.outliers")  # the tracker's last, which evens out the work
    prepare_kernels(sys.argv[1:] or SENSORS)
