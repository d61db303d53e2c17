"""One or several cameras, each with its driver and the detector or the tracker."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from ffd_ros.ros.launching.drivers import camera_actions, camera_arguments


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    nodes = OpaqueFunction(function=lambda context: camera_actions(context.launch_configurations))
    return LaunchDescription([*camera_arguments(source="", rviz="false"), nodes])
