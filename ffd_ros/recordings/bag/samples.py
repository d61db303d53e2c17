"""The small messages that a sensor beside the camera has in a bag, as stamped samples."""

from __future__ import annotations

import logging
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.recordings.bag.index import Record
from ffd_ros.recordings.bag.reader import Bag, deserialise
from ffd_ros.recordings.imu.recording import Sample, Span


def find_topic(bag: Bag, name: str, type_name: str) -> str:
    """The topic of this type that a user has named, with or without a slash; or ValueError."""
    topics = bag.topics_of(type_name)
    for spelling in (name, f"/{name}", name.lstrip("/")):
        if spelling in topics:
            return spelling
    others = f"it has them on: {', '.join(topics)}" if topics else "it has none at all"
    kind = type_name.rpartition("/")[2]
    raise ValueError(f"{bag.path} has no {kind} messages on {name}; {others}")


def span_of(ends: list[tuple[Record, Any]]) -> Span:
    """From the middle one of the few messages at each end."""
    times, half = [_seconds(*end) for end in ends], len(ends) // 2
    first, last = sorted(statistics.median(part) for part in (times[:half], times[half:]))
    return first, last


def read_samples(
    bag: Bag, topic: str, type_name: str, values_of: Callable[[Any], Sequence[float]]
) -> Iterator[Sample]:
    """Damage leaves a hole among them, and a warning, but does not fail the images."""
    warned = False

    def warn(reason: str) -> None:
        nonlocal warned
        if not warned:
            logging.getLogger(__name__).warning(f"samples on {topic} are skipped: {reason}")
        warned = True

    for record in bag.records([topic], warn):
        try:
            message = deserialise(record) if record.channel.type == type_name else None
        except ValueError as error:
            warn(str(error))
            continue
        if message:
            yield _seconds(record, message), *values_of(message)


def _seconds(record: Record, message: Any) -> float:
    return (stamp_nanoseconds(message.header.stamp) or record.time) / NANOSECONDS
