"""ROS's conventions for the names of camera topics."""

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


def base_topic(topic: str) -> str:
    """An image topic without its transport's suffix."""
    return topic.removesuffix("/compressed").removesuffix("/compressedDepth").removesuffix("/zstd")


def is_our_output(topic: str) -> bool:
    """Whether the name is that of a picture from one of our nodes, and so not from a camera."""
    return base_topic(topic).endswith(("/overlay", "/keyframes/image", "/keyframes/depth"))


def info_topic(topic: str) -> str:
    """The camera_info beside an image topic."""
    namespace, slash, _ = base_topic(topic).rpartition("/")
    return f"{namespace}{slash}camera_info"


def names_rectified_image(topic: str) -> bool:
    """Whether a part of the name says so, as in image_rect_color or left/rect/image."""
    # A RealSense D405 calls its colour image so, which has the distortion of its CameraInfo.
    if f"/{base_topic(topic)}".endswith("/color/image_rect_raw"):
        return False
    return not {"rect", "rectified"}.isdisjoint(_words(topic))


def named_rectification(topic: str, depths: bool) -> bool | None:
    """Return `Picture.rectified` for a topic. It is None where the name does not tell.

    Depths that are called neither raw nor rectified are taken to be as their image is.
    """
    if names_rectified_image(topic):
        return True
    return False if depths and "raw" in _words(topic) else None


def _words(topic: str) -> list[str]:
    return topic.replace("/", "_").split("_")
