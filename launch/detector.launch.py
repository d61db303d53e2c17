"""The detector, for a camera that is already running."""

from launch import LaunchDescription

from ffd_ros.ros.launching.actions import description


def generate_launch_description() -> LaunchDescription:
    """The arguments are in docs/launch.md."""
    return description("detector")
