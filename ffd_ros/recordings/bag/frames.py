"""A bag's messages as frames."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.pairing import HALF_A_FRAME, pair_recorded
from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.cameras.topics import info_topic, named_rectification
from ffd_ros.images.depth import decode_depth
from ffd_ros.images.encodings import decode_colour
from ffd_ros.recordings.bag.index import CAMERA_INFO
from ffd_ros.recordings.bag.reader import Bag, deserialise
from ffd_ros.recordings.bag.topics import Topics
from ffd_ros.recordings.source import Report

_STEREO_TOLERANCE = NANOSECONDS // 200


class _StampedPicture(NamedTuple):
    stamp: int
    picture: Picture
    place: int  # among the messages of its topic


def read_frames(bag: Bag, topics: Topics, report: Report) -> Iterator[Frame]:
    """Every main picture that can be read, with its partner if it has one."""
    for damage in bag.damage:
        report(damage)
    tolerance = HALF_A_FRAME if topics.kind is Partner.DEPTH else _STEREO_TOLERANCE
    pairs = pair_recorded(_pictures(bag, topics, report), tolerance)
    for number, (main, other) in enumerate(pairs):
        partner = None
        if other:
            partner = dataclasses.replace(other.picture, delay=other.stamp - main.stamp)
        yield Frame(main.stamp, main.picture, partner, topics.kind, f"{number:06d}", main.place)


def _pictures(
    bag: Bag, topics: Topics, report: Report
) -> Iterator[tuple[bool, int, _StampedPicture]]:
    """Each image with the latest camera_info beside it, as `pair_recorded` takes them."""
    infos = {topic: info_topic(topic) for topic in (topics.main, topics.partner) if topic}
    # A camera's first image is often recorded before its first CameraInfo.
    firsts = {name: bag.first(name, [CAMERA_INFO]) for name in infos.values()}
    calibrations = {name: Calibration.from_message(info) for name, info in firsts.items() if info}
    failures: Counter[tuple[str, str]] = Counter()
    counts: Counter[str] = Counter()
    for record in bag.records({*infos, *calibrations}, report):
        topic = record.channel.topic
        counts[topic] += 1
        is_partner = topic == topics.partner
        is_depth = is_partner and topics.kind is Partner.DEPTH
        try:
            message = deserialise(record)
            if record.channel.type == CAMERA_INFO:
                calibrations[topic] = Calibration.from_message(message)
                continue
            if topic not in infos:
                continue
            pixels = decode_depth(message) if is_depth else decode_colour(message)
        except ValueError as error:
            failures[topic, str(error)] += 1
            if failures[topic, str(error)] == 1:
                report(f"{bag.path}, {topic} at {record.time / NANOSECONDS:.3f} s: {error}")
            continue
        calibration, rectified = (
            calibrations.get(infos[topic]),
            named_rectification(topic, is_depth),
        )
        picture = Picture(pixels, calibration, message.header.frame_id, rectified)
        stamp = stamp_nanoseconds(message.header.stamp) or record.time
        yield is_partner, stamp, _StampedPicture(stamp, picture, counts[topic] - 1)
    for (topic, reason), count in failures.items():
        if count > 1:
            report(f"{bag.path}, {topic}: {count} messages were skipped: {reason}")
