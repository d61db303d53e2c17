"""The built-in scene with the detector, or with node:=tracker odometry, in RViz."""

from launch import LaunchDescription

from ffd_ros.ros.launching.actions import description


def generate_launch_description() -> LaunchDescription:
    """The arguments are in docs/launch.md."""
    return description("demo")
