"""A tracker node with two cameras."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image

from ffd_ros.cameras.poses import pose_from_quaternion

from .harness import FakeCamera

NODE, OUTPUT = "ffd_tracker", "ffd_tracker/tracks"


def matrix(pose):
    p, q = pose.position, pose.orientation
    assert np.linalg.norm([q.x, q.y, q.z, q.w]) == pytest.approx(1)
    return pose_from_quaternion(np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w]))


def message_for(probe, messages, cloud):
    stamp = cloud.header.stamp
    return probe.wait(lambda: next((m for m in messages if m.header.stamp == stamp), None))


class PairedCamera:
    """Starts a tracker, and shows it the first of the frames until it gives poses."""

    def __init__(self, probe, frames, *arguments, partner=None, kind=Image, **parameters):
        self.process = probe.start("tracker", *arguments, **parameters)
        topic = partner or f"{frames[0].partner_kind.value}/image"
        self.left = FakeCamera(probe, OUTPUT)
        self.left.optical_frame = parameters.get("optical_frame", "")
        self.right = FakeCamera(probe, f"{OUTPUT}_unused", topic, message_type=kind)
        self.left.calibrate(frames[0].main.calibration)
        self.right.calibrate(frames[0].partner.calibration)
        self.odometry = probe.collect(Odometry, f"{NODE}/odometry")
        self.probe = probe
        self.connect(frames[0])

    def connect(self, frame):
        self.probe.wait(lambda: len(self.odometry) > 2, lambda: self.send(frame))
        self.ask(frame)

    def send(self, frame, skew=0.002):
        self.right.send(frame.partner.pixels, self.left.time + 0.05 + skew)
        return self.left.send(frame.main.pixels)

    def ask(self, frame, skew=0.002):
        return self.left.answer(self.send(frame, skew))

    def pose(self, frame, skew=0.002):
        return message_for(self.probe, self.odometry, self.ask(frame, skew))
