"""The tracker, for one camera or a rectified stereo pair that is already running."""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from ffd_ros.ros.launching.actions import argument, node_actions, node_arguments


def _nodes(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    topics = {"image": arguments["image"], "right/image": arguments["right_image"]}
    if arguments["vins"] not in ("", "none"):  # the names that both estimators listen to
        topics |= {f"~/vins/{name}": f"/feature_tracker/{name}" for name in ("feature", "restart")}
    return node_actions(arguments, "tracker", arguments["namespace"], topics)


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    return LaunchDescription(
        [
            argument("image", "image_raw", "The camera's image topic; for stereo, the left one"),
            argument("right_image", "", "The rectified right image topic, for stereo odometry"),
            argument("namespace", "", "The node's namespace, which relative topics are under"),
            argument("vins", "", "mono or fusion, to feed that VINS estimator on its own topics"),
            argument("publish_tf", "", "true to broadcast the odometry on /tf"),
            *node_arguments(),
            OpaqueFunction(function=_nodes),
        ]
    )
