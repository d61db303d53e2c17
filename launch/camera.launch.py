"""One or several cameras, each with its driver and the detector or the tracker."""

from launch import LaunchDescription

from ffd_ros.ros.launching.actions import description


def generate_launch_description() -> LaunchDescription:
    """The arguments are in docs/launch.md."""
    return description("camera")
