"""The detector, for a camera that is already running."""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from ffd_ros.ros.launching.actions import argument, node_actions, node_arguments


def _nodes(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    return node_actions(
        arguments, "detector", arguments["namespace"], {"image": arguments["image"]}
    )


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    return LaunchDescription(
        [
            argument("image", "image_raw", "The camera's image topic"),
            argument("namespace", "", "The node's namespace, which a relative topic is under"),
            *node_arguments(),
            OpaqueFunction(function=_nodes),
        ]
    )
