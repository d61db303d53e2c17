"""ROS's conventions for the names of camera topics."""

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


def base_topic(topic: str) -> str:
    """An image topic without its transport's suffix."""
    return topic.removesuffix("/compressed").removesuffix("/compressedDepth")


def info_topic(topic: str) -> str:
    """The camera_info beside an image topic."""
    namespace, slash, _ = base_topic(topic).rpartition("/")
    return f"{namespace}{slash}camera_info"


def names_rectified_image(topic: str) -> bool:
    """Whether a part of the name says so, as in image_rect_color or left/rect/image."""
    return not {"rect", "rectified"}.isdisjoint(topic.replace("/", "_").split("_"))
