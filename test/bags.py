"""Bags of any messages, in every storage format."""

import sqlite3
from typing import NamedTuple

import numpy as np
import pytest

pytest.importorskip("rosbags")  # rosdep installs neither
pytest.importorskip("mcap")

import zstandard
from mcap import writer as mcap
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
TF = "tf2_msgs/msg/TFMessage"
if TF not in ROS1.types:
    ROS1.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
CHUNK = 20_000
ENCODINGS = {"uint8": "mono8", "uint16": "16UC1", "float32": "32FC1"}


class WheelPose(NamedTuple):
    child: str
    values: tuple  # the position, and the quaternion


class Message(NamedTuple):
    """`content` is pixels, a CompressedImage's fields, a Calibration, a foreign type's bytes,
    a WheelPose, an IMU's six values, or a list of transforms as (parent, child, seven values).
    """

    topic: str
    stamp: int
    content: object
    frame_id: str = ""
    clock: int = 0  # added to the header's stamp


def serialise(message, ros1):
    """The type's name, and the bytes."""
    store, content = ROS1 if ros1 else ROS2, message.content
    if isinstance(content, bytes):
        return "my_msgs/msg/Other", content

    def make(name, *values):
        return store.types[name.replace("/", "/msg/")](*values)

    stamp = make("builtin_interfaces/Time", *divmod(message.stamp + message.clock, 10**9))
    header = make("std_msgs/Header", *[0] * ros1, stamp, message.frame_id)
    if isinstance(content, np.ndarray):
        layout = ENCODINGS[content.dtype.name], 0, content[0].nbytes, content.ravel().view("u1")
        made = make("sensor_msgs/Image", header, *content.shape, *layout)
    elif isinstance(content, WheelPose):
        place, still = make("geometry_msgs/Point", *content.values[:3]), np.zeros(36)
        pose = make(
            "geometry_msgs/Pose", place, make("geometry_msgs/Quaternion", *content.values[3:])
        )
        twist = make("geometry_msgs/Twist", *[make("geometry_msgs/Vector3", 0, 0, 0)] * 2)
        pose = make("geometry_msgs/PoseWithCovariance", pose, still)
        twist = make("geometry_msgs/TwistWithCovariance", twist, still)
        made = make("nav_msgs/Odometry", header, content.child, pose, twist)
    elif isinstance(content, tuple):
        turn, push = (make("geometry_msgs/Vector3", *v) for v in (content[:3], content[3:]))
        level, unknown = make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
        made = make("sensor_msgs/Imu", header, level, unknown, turn, unknown, push, unknown)
    elif isinstance(content, list):
        links = []
        for parent, child, values in content:
            shift = make("geometry_msgs/Vector3", *values[:3])
            pose = make(
                "geometry_msgs/Transform", shift, make("geometry_msgs/Quaternion", *values[3:])
            )
            above = make("std_msgs/Header", *[0] * ros1, stamp, parent)
            links.append(make("geometry_msgs/TransformStamped", above, child, pose))
        made = make("tf2_msgs/TFMessage", links)
    elif isinstance(content, dict):
        data = np.frombuffer(content["data"], "u1")
        made = make("sensor_msgs/CompressedImage", header, content["format"], data)
    else:
        start = header, content.height, content.width, content.distortion_model
        matrices = [np.array(each, float) for each in (content.d, content.k, content.r, content.p)]
        roi = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        made = make("sensor_msgs/CameraInfo", *start, *matrices, 0, 0, roi)
    name = made.__msgtype__
    return name, bytes((store.serialize_ros1 if ros1 else store.serialize_cdr)(made, name))


def write_mcap(path, messages, compression="none", ros1=False, pack=False, **options):
    """`pack` compresses each message, as rosbag2's compression mode "message" does."""
    with path.open("wb") as file:
        writer = mcap.Writer(file, CHUNK, mcap.CompressionType[compression.upper()], **options)
        writer.start()
        channels = {}
        for message in messages:
            name, data = serialise(message, ros1)
            if message.topic not in channels:
                name = name.replace("/msg/", "/") if ros1 else name
                schema = writer.register_schema(name, "unknown", b"char ?")
                encoding = "ros1" if ros1 else "cdr"
                channels[message.topic] = writer.register_channel(message.topic, encoding, schema)
            data = zstandard.compress(data) if pack else data
            writer.add_message(channels[message.topic], message.stamp, data, message.stamp)
        writer.finish()
    return path


def fill_db3(database, messages, pack=False):
    database.executescript(
        "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);"
        "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data);"
        "CREATE INDEX timestamp_idx ON messages (timestamp ASC);"
    )
    topics = {}
    for message in messages:
        name, data = serialise(message, False)
        number = topics.setdefault(message.topic, len(topics) + 1)
        topic = number, message.topic, name
        database.execute("INSERT OR IGNORE INTO topics VALUES (?, ?, ?, 'cdr')", topic)
        row = number, message.stamp, zstandard.compress(data) if pack else data
        database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)
    database.commit()


def write_db3(path, messages, pack=False):
    database = sqlite3.connect(path)
    fill_db3(database, messages, pack)
    database.close()
    return path


def write_ros1(path, messages, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = CHUNK
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    connections = {}
    with writer:
        for message in messages:
            name, data = serialise(message, True)
            if message.topic not in connections:
                foreign = {"msgdef": "char ?", "md5sum": "0" * 32}
                described = {"typestore": ROS1} if name in ROS1.types else foreign
                connections[message.topic] = writer.add_connection(message.topic, name, **described)
            writer.write(connections[message.topic], message.stamp, data)
    return path
