import array
import gzip
import struct

import numpy as np
from sensor_msgs.msg import CompressedImage

from ffd_ros import Detector
from ffd_ros.ros.clouds import cloud_to_keypoints

from .harness import FakeCamera


def test_a_node_reads_a_zstd_topic(probe, grey):
    probe.start("detector", "-r", "image:=image/zstd")
    data = struct.pack("<IIBII5s", *grey.shape, 0, grey.shape[1], 5, b"mono8")
    data += gzip.compress(grey.tobytes())
    message = CompressedImage(format="zstd", data=array.array("B", data))
    camera = FakeCamera(probe, "ffd_detector/keypoints", "image/zstd", 100, CompressedImage)
    found = cloud_to_keypoints(camera.connect(message).ask(message))
    np.testing.assert_array_equal(found, Detector().detect(grey))
