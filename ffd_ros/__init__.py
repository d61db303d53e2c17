"""FFD: scale-invariant keypoints at the price of a corner detector.

Names are imported on first use, so that launch files can import this package without loading
OpenCV or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ffd_ros.kernels.old_coverage import tolerate_old_coverage

if TYPE_CHECKING:
    from ffd_ros.calibration.inertial import load_imu_calibration
    from ffd_ros.calibration.loading import load_calibration
    from ffd_ros.cameras.calibration import Calibration
    from ffd_ros.cameras.camera import Camera
    from ffd_ros.cameras.imu import ImuCalibration
    from ffd_ros.cameras.rig import StereoRig
    from ffd_ros.detection.detector import Detector
    from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
    from ffd_ros.detection.settings import DetectorSettings
    from ffd_ros.features.descriptors import describe, from_cv_keypoints, to_cv_keypoints
    from ffd_ros.features.matching import match
    from ffd_ros.images.intensity import measure_range
    from ffd_ros.mapping.map import Map, Placement
    from ffd_ros.mapping.mapper import Mapper
    from ffd_ros.matching.matcher import MATCH_DTYPE, Matcher
    from ffd_ros.odometry.fronts import DepthOdometry, MonoOdometry, StereoOdometry
    from ffd_ros.odometry.inertial.imu import Imu
    from ffd_ros.odometry.wheeled.wheels import Wheels
    from ffd_ros.tracking.settings import TrackerSettings
    from ffd_ros.tracking.tracker import TRACK_DTYPE, StaleFrameError, Tracker

__version__ = "0.4.0"

__all__ = [
    "KEYPOINT_DTYPE",
    "MATCH_DTYPE",
    "TRACK_DTYPE",
    "Calibration",
    "Camera",
    "DepthOdometry",
    "Detector",
    "DetectorSettings",
    "Imu",
    "ImuCalibration",
    "Map",
    "Mapper",
    "Matcher",
    "MonoOdometry",
    "Placement",
    "StaleFrameError",
    "StereoOdometry",
    "StereoRig",
    "Tracker",
    "TrackerSettings",
    "Wheels",
    "describe",
    "from_cv_keypoints",
    "load_calibration",
    "load_imu_calibration",
    "match",
    "measure_range",
    "to_cv_keypoints",
]

_MODULES = {
    "Detector": "detection.detector",
    "KEYPOINT_DTYPE": "detection.keypoints",
    "DetectorSettings": "detection.settings",
    "Calibration": "cameras.calibration",
    "load_calibration": "calibration.loading",
    "ImuCalibration": "cameras.imu",
    "load_imu_calibration": "calibration.inertial",
    "Camera": "cameras.camera",
    "describe": "features.descriptors",
    "from_cv_keypoints": "features.descriptors",
    "to_cv_keypoints": "features.descriptors",
    "match": "features.matching",
    "Matcher": "matching.matcher",
    "MATCH_DTYPE": "matching.matcher",
    "measure_range": "images.intensity",
    "Map": "mapping.map",
    "Placement": "mapping.map",
    "Mapper": "mapping.mapper",
    "StereoOdometry": "odometry.fronts",
    "DepthOdometry": "odometry.fronts",
    "MonoOdometry": "odometry.fronts",
    "Imu": "odometry.inertial.imu",
    "Wheels": "odometry.wheeled.wheels",
    "StereoRig": "cameras.rig",
    "TrackerSettings": "tracking.settings",
    "Tracker": "tracking.tracker",
    "TRACK_DTYPE": "tracking.tracker",
    "StaleFrameError": "tracking.tracker",
}

# This runs before any of our modules can import Numba.
tolerate_old_coverage()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
