"""The least an rclpy node can do: answer each image with a ready-made cloud of a given size."""

import array
import sys

import rclpy
from sensor_msgs.msg import Image, PointCloud2


def main(size: int) -> None:
    """Spin until killed."""
    rclpy.init()
    node = rclpy.create_node("bare")
    publisher = node.create_publisher(PointCloud2, "~/keypoints", 10)
    cloud = PointCloud2(data=array.array("B", bytes(size)))

    def answer(image: Image) -> None:
        cloud.header = image.header
        publisher.publish(cloud)

    node.create_subscription(Image, "image", answer, 1)
    rclpy.spin(node)


if __name__ == "__main__":
    main(int(sys.argv[1]))
