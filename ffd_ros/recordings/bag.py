"""MCAP, db3 and ROS 1 bags, through the rosbags library."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.pairing import pair_recorded
from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.cameras.topics import IMAGE_TYPES, info_topic
from ffd_ros.images.encodings import decode_colour
from ffd_ros.recordings.source import Report, Source

_STEREO_TOLERANCE = NANOSECONDS // 200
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
    kind = Partner.RIGHT if len(topics) == 2 else None

    def frames(report: Report) -> Iterator[Frame]:
        try:
            pairs = pair_recorded(_views(path, topics, report), _STEREO_TOLERANCE)
            for index, ((stamp, main), partner) in enumerate(pairs):
                yield Frame(stamp, main, partner[1] if partner else None, kind, f"{index:06d}")
        except ValueError as error:  # a damaged bag still gives what comes before the damage
            report(str(error))

    return Source(frames, counts[left], partner_kind=kind)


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


def _views(
    path: Path, topics: list[str], report: Report
) -> Iterator[tuple[bool, int, tuple[int, Picture]]]:
    """Each image message, as `pair_recorded` takes them."""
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
            stamp = stamp_nanoseconds(header.stamp) or recorded
            view = Picture(image, calibrations.get(info_topic(connection.topic)), header.frame_id)
            yield connection.topic != topics[0], stamp, (stamp, view)
