"""What it costs the tracker to listen to the TF of a robot with many fast joints."""

from __future__ import annotations

import importlib.util
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile

from benchmarks.report import Report, Target, at_most
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.recordings import open_source
from ffd_ros.ros.inputs.tf_listener import TFMessage
from ffd_ros.ros.outputs.messages import transform_message
from test.ros.harness import FakeCamera, Probe, Process

_JOINTS, _RATE, _FRAME_RATE, _SECONDS = 20, 1000, 10, 14
#: The camera is fixed to `head`, the first of base_link's joints.
_NODES = {
    "No TF": {},
    "`base_frame`, fixed mounting": {"base_frame": "head"},
    "`base_frame`, moving mounting": {"base_frame": "base_link"},
    "`publish_tf`": {"body_frame": "body", "publish_tf": True},
}
_LISTENER = (
    "import rclpy, tf2_ros; rclpy.init(); n = rclpy.create_node('listener');"
    "listener = tf2_ros.TransformListener(tf2_ros.Buffer(), n); print('up'); rclpy.spin(n)"
)


def _processor_seconds(process: Process) -> float:
    """Of all its threads."""
    threads = Path(f"/proc/{process.popen.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def _load(
    processes: list[Process], probe: Probe, seconds: float, action: Callable[[], None] | None = None
) -> np.ndarray:
    """In percent of a core."""
    before, began = np.array(list(map(_processor_seconds, processes))), time.monotonic()
    probe.wait(lambda: time.monotonic() > began + seconds, action)
    spent = np.array(list(map(_processor_seconds, processes))) - before
    return 100 * spent / (time.monotonic() - began)


def busy_tf(probe: Probe, report: Report, _: np.ndarray) -> list[Target]:
    """Four trackers on one stereo camera at 10 Hz, then tf2_ros's own listener."""
    if not TFMessage:
        report.say("A busy /tf is not measured: tf2_msgs is not installed.")
        return []
    frame = next(iter(open_source("scene").frames(print)))
    left, right = FakeCamera(probe, "unused"), FakeCamera(probe, "unused", "right/image")
    nodes = [
        probe.start("tracker", "-r", f"__node:=n{index}", threads=1, **parameters)
        for index, parameters in enumerate(_NODES.values())
    ]
    poses = [probe.collect(Odometry, f"n{index}/odometry") for index in range(len(nodes))]
    probe.run([sys.executable, "-m", __name__])
    left.calibrate(frame.main.calibration)
    right.calibrate(frame.partner.calibration)

    def send() -> None:
        right.send(frame.partner.pixels[..., 1], time.time() - 0.02)
        left.send(frame.main.pixels[..., 1], right.time)

    probe.wait(lambda: all(len(each) > 3 * _FRAME_RATE for each in poses), send)
    counts = [len(each) for each in poses]
    loads = _load(nodes, probe, _SECONDS, send)
    rows = [
        [name, f"{load:.1f}", f"{load - loads[0]:+.1f}", str(len(each) - count)]
        for name, load, each, count in zip(_NODES, loads, poses, counts, strict=True)
    ]
    for node in nodes:
        node.stop()
    if importlib.util.find_spec("tf2_ros"):
        listener = probe.run([sys.executable, "-u", "-c", _LISTENER])
        probe.wait(lambda: "up" in listener.log)
        probe.pause(3)
        rows.append(["tf2_ros's listener alone", f"{_load([listener], probe, 2)[0]:.1f}", "", ""])
    title = f"/tf with {_JOINTS} joints at {_RATE} Hz"
    report.table(title, ("", "% of a core", "Over no TF", "Poses"), rows)
    return [at_most("% of a core for a fixed mounting", loads[1] - loads[0], 1)]


def _be_the_robot() -> None:
    rclpy.init()
    node, still = rclpy.create_node("robot"), (0.0,) * 6 + (1.0,)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    fixed = TFMessage(transforms=[transform_message(Link(0, "head", "eye", still))])
    node.create_publisher(TFMessage, "/tf_static", latched).publish(fixed)
    publisher = node.create_publisher(TFMessage, "/tf", 100)
    children = ["head", *(f"joint_{index}" for index in range(1, _JOINTS))]
    joints = [transform_message(Link(0, "base_link", child, still)) for child in children]
    message = TFMessage(transforms=joints)
    while True:
        time.sleep(-time.time() % (1 / _RATE))
        stamp = node.get_clock().now().to_msg()
        for joint in joints:
            joint.header.stamp = stamp
        publisher.publish(message)


if __name__ == "__main__":
    _be_the_robot()
