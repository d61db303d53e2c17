"""MCAP, db3 and ROS 1 bags, through the rosbags library."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ffd_ros.vision.calibration import Calibration
from ffd_ros.vision.encodings import decode_colour
from ffd_ros.vision.pairing import Pairing
from ffd_ros.vision.poses import NANOSECONDS, stamp_nanoseconds
from ffd_ros.vision.sources.frames import Frame, Report, Source, View
from ffd_ros.vision.topics import IMAGE_TYPES, info_topic

_STEREO_TOLERANCE = NANOSECONDS // 200
_MOST_WAITING = 30
_SIDES = (("left", "right"), ("cam0", "cam1"), ("infra1", "infra2"))


def open_bag(path: Path, topic: str, right_topic: str, stereo: bool) -> Source:
    """One camera of a bag, or a stereo pair, with the camera_info beside each topic."""
    with _reading(path) as reader:
        counts = {
            name: info.msgcount
            for name, info in reader.topics.items()
            if info.msgtype in IMAGE_TYPES and info.msgcount
        }
    left, right = _choose_topics(path, sorted(counts), topic, right_topic)
    topics = [left, right] if right and stereo else [left]

    def frames(report: Report) -> Iterator[Frame]:
        try:
            pairs = _pairs(_views(path, topics, report), len(topics) == 2)
            for (index, stamp, view), partner in pairs:
                yield Frame(f"{index:06d}", stamp, view, partner)
        except ValueError as error:  # a damaged bag still gives what comes before the damage
            report(str(error))

    return Source(frames, counts[left], stereo=len(topics) == 2)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[Any]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise ValueError(f"reading bags needs `pip install rosbags` ({error})") from None
    paths = [path]
    if path.is_dir() and not (path / "metadata.yaml").exists():  # the recorder was killed
        paths = sorted([*path.glob("*.mcap"), *path.glob("*.db3")])
    try:
        # Bags from Humble and before do not hold their message definitions.
        with AnyReader(paths, default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            yield reader
    except Exception as error:  # each storage format has its own errors
        raise ValueError(f"cannot read bag {path}: {error or type(error).__name__}") from None


def _choose_topics(path: Path, topics: list[str], left: str, right: str) -> tuple[str, str]:
    def find(name: str) -> str:
        for candidate in (name, f"/{name}", f"{name}/compressed", f"/{name}/compressed"):
            if candidate in topics:
                return candidate
        raise ValueError(f"{path} has no images on {name}; it has them on: {', '.join(topics)}")

    def partner(name: str) -> str:
        folder, _, base = name.rpartition("/")
        candidates = [name.replace(*sides) for sides in _SIDES] + [f"{folder}/right/{base}"]
        return next((other for other in candidates if other != name and other in topics), "")

    if not topics:
        raise ValueError(f"{path} has no Image or CompressedImage messages")
    if not left:
        cameras = [name for name in topics if not name.endswith("/compressed")]
        cameras += [name for name in topics if name.removesuffix("/compressed") not in cameras]
        cameras = [name for name in cameras if name not in map(partner, cameras)]
        if len(cameras) > 1:
            raise ValueError(f"{path} has several cameras; choose a topic: {', '.join(topics)}")
        left = cameras[0]
    return find(left), find(right) if right else partner(find(left))


def _views(path: Path, topics: list[str], report: Report) -> Iterator[tuple[int, int, View]]:
    """The side (0 for left), stamp and picture of each image message."""
    with _reading(path) as reader:
        infos = {
            name: [
                connection
                for connection in reader.connections
                if connection.topic == name and connection.msgtype == "sensor_msgs/msg/CameraInfo"
            ]
            for name in map(info_topic, topics)
        }

        def calibration(connection: Any, data: bytes) -> Calibration:
            return Calibration.from_message(reader.deserialize(data, connection.msgtype))

        # A camera's first image is often recorded before its first CameraInfo.
        calibrations = {}
        for name, connections in infos.items():
            if connections and (first := next(reader.messages(connections), None)):
                calibrations[name] = calibration(first[0], first[2])
        wanted = [connection for connection in reader.connections if connection.topic in topics]
        wanted += [connection for connections in infos.values() for connection in connections]
        for connection, recorded, data in reader.messages(wanted):
            try:
                if connection.topic in infos:
                    calibrations[connection.topic] = calibration(connection, data)
                    continue
                message = reader.deserialize(data, connection.msgtype)
                image, header = decode_colour(message), message.header
            except Exception as error:  # one bad message must not end the bag
                report(f"{path}, {connection.topic} at {recorded / NANOSECONDS:.3f} s: {error}")
                continue
            stamp = stamp_nanoseconds(header.stamp)
            view = View(image, calibrations.get(info_topic(connection.topic)), header.frame_id)
            yield topics.index(connection.topic), stamp or recorded, view


def _pairs(
    views: Iterator[tuple[int, int, View]], stereo: bool
) -> Iterator[tuple[tuple[int, int, View], View | None]]:
    """Each left view with its number and stamp, and its right view if there is one."""
    pairing: Pairing[tuple[int, int, View], View] = Pairing(_MOST_WAITING if stereo else 0)
    index = 0
    for side, stamp, view in views:
        if side:
            pairing.add_right(stamp, view)
        else:
            pairing.add_left(stamp, (index, stamp, view))
            index += 1
        yield from pairing.take(_STEREO_TOLERANCE)
    yield from pairing.take(_STEREO_TOLERANCE, overdue=lambda _: True)
