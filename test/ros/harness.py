"""Real nodes in processes of their own, and a node that talks to them over DDS."""

import json
import os
import signal
import subprocess
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from ffd_ros.cameras.topics import info_topic
from ffd_ros.ros.main import command
from ffd_ros.ros.outputs.messages import camera_info_message, image_message

BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PATIENCE = 90  # seconds; a first start compiles


def header(seconds, frame="eye"):
    result = Header(frame_id=frame)
    result.stamp.sec, result.stamp.nanosec = divmod(round(seconds * 1e9), 10**9)
    return result


class Process:
    def __init__(self, arguments, log, environment=None):
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                arguments,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | (environment or {}),
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log.read_text()

    def stop(self, number=signal.SIGINT):
        """Signal it as a terminal does; returns the exit code."""
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGCONT)
            os.killpg(self.popen.pid, number)
        try:
            return self.popen.wait(20)
        except subprocess.TimeoutExpired:
            os.killpg(self.popen.pid, signal.SIGKILL)
            raise


class Probe:
    """Everything happens in its own namespace; it spins only while it waits."""

    def __init__(self, namespace, folder):
        self.namespace, self._folder, self.processes = namespace, folder, []
        self.node = rclpy.create_node("probe", namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._diagnostics = self.collect(DiagnosticArray, "/diagnostics")

    def close(self):
        for process in self.processes:
            process.stop()
        self._executor.shutdown()
        self.node.destroy_node()

    def run(self, arguments, environment=None):
        log = self._folder / f"process{len(self.processes)}.log"
        self.processes.append(Process(arguments, log, environment))
        return self.processes[-1]

    def start(self, executable, *arguments, environment=None, namespace="", **parameters):
        flags = [f for name, v in parameters.items() for f in ("-p", f"{name}:={json.dumps(v)}")]
        own = "-r", f"__ns:={namespace or self.namespace}", *arguments, *flags
        return self.run(command(executable, *own), environment)

    def collect(self, message_type, topic, qos=100):
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def wait(self, condition, action=None):
        """Spin until the condition gives something true, doing `action` ten times a second."""
        end, due = time.monotonic() + PATIENCE, 0
        while not (result := condition()):
            assert time.monotonic() < end, "waited in vain"
            if action and time.monotonic() > due:
                action()
                due = time.monotonic() + 0.1
            self._executor.spin_once(0.01)
        return result

    def pause(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def status(self, part, words="", action=None, **values):
        """The next diagnostic status of a part whose message has these words, with its values."""

        def find():
            for status in (s for array in self._diagnostics for s in array.status):
                found = {pair.key: pair.value for pair in status.values}
                ours = status.name.startswith(self.namespace[1:] + "/")
                named = ours and status.name.endswith(f": {part}") and words in status.message
                if named and all(found.get(key) == str(value) for key, value in values.items()):
                    return found | {"level": status.level, "message": status.message}
            return None

        self._diagnostics.clear()
        return self.wait(find, action)

    def call(self, service_type, name, **fields):
        client = self.node.create_client(service_type, name)
        self.wait(client.service_is_ready)
        future = client.call_async(service_type.Request(**fields))
        self.wait(future.done)
        self.node.destroy_client(client)
        return future.result()

    def set(self, node, **values):
        changes = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        service = f"{node}/set_parameters_atomically"
        return self.call(SetParametersAtomically, service, parameters=changes).result


class FakeCamera:
    """Publishes frames, each 0.05 s later than the last, and waits for a node's answers."""

    def __init__(self, probe, output, topic="image", qos=100, message_type=Image):
        self.probe, self.time = probe, 100.0
        self.images = probe.node.create_publisher(message_type, topic, qos)
        self.clouds = probe.collect(PointCloud2, output)
        self._info_topic, self.frame = info_topic(topic), "eye"
        self.optical_frame = ""  # that of the answers, if it is another
        self._info = self._calibration = None

    def calibrate(self, calibration):
        if not self._info:
            self._info = self.probe.node.create_publisher(CameraInfo, self._info_topic, 10)
        self._calibration = calibration
        self.probe.wait(self._info.get_subscription_count)

    def send(self, picture, seconds=None):
        """`picture` is an array or a message. Returns the header."""
        self.time = self.time + 0.05 if seconds is None else seconds
        message = image_message(picture, Header()) if isinstance(picture, np.ndarray) else picture
        message.header = header(self.time, self.frame)
        if self._calibration:
            self._info.publish(camera_info_message(self._calibration, message.header))
        self.images.publish(message)
        return message.header

    def answer(self, sent):
        due = Header(stamp=sent.stamp, frame_id=self.optical_frame or sent.frame_id)
        return self.probe.wait(lambda: next((c for c in self.clouds if c.header == due), None))

    def ask(self, picture, seconds=None):
        return self.answer(self.send(picture, seconds))

    def connect(self, picture):
        """Send until the node answers, and let it catch up."""
        count = len(self.clouds)
        self.probe.wait(lambda: len(self.clouds) > count, lambda: self.send(picture))
        self.ask(picture)
        return self
