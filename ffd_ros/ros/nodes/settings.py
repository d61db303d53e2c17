"""Every parameter of the nodes. Launch files import this: no rclpy, OpenCV or Numba here."""

from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.settings import DescriptorSettings
from ffd_ros.images.settings import DepthSettings
from ffd_ros.mapping.occupancy.settings import GridSettings
from ffd_ros.ros.inputs.settings import ImuSettings, InputSettings, StereoSettings
from ffd_ros.ros.outputs.settings import MapSettings, OdometrySettings, VinsSettings
from ffd_ros.tracking.settings import TrackerSettings

DETECTOR_GROUPS = DetectorSettings, DescriptorSettings, InputSettings
MAPPER_GROUPS = MapSettings, GridSettings
TRACKER_GROUPS = (
    TrackerSettings,
    VinsSettings,
    StereoSettings,
    DepthSettings,
    ImuSettings,
    OdometrySettings,
    InputSettings,
)
