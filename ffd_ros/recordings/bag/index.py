"""Where a bag's camera messages are: what each storage format fills in, and the reader uses."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ffd_ros.cameras.topics import IMAGE_TYPES

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
CUT = "it is cut short"


class Channel(NamedTuple):
    """A topic, with what its messages are and how they are serialised."""

    topic: str
    type: str
    serialisation: str


def camera_channel(topic: str, type_name: str, serialisation: str) -> Channel | None:
    """None for all that is not a camera's, which is never parsed and so can do no harm."""
    package, _, name = type_name.replace("/msg/", "/").partition("/")
    channel = Channel(topic, f"{package}/msg/{name}", serialisation)
    wanted = channel.type in (*IMAGE_TYPES, CAMERA_INFO) and serialisation in ("cdr", "ros1")
    return channel if wanted else None


class Record(NamedTuple):
    """A serialised message."""

    time: int  # of recording, in nanoseconds
    channel: Channel
    data: bytes


class Block(NamedTuple):
    """Records that are read in one go. Damage in one block leaves the others readable."""

    start: int  # no record is earlier
    topics: frozenset[str]
    read: Callable[[], Iterator[Record]]


@dataclass
class Index:
    """The blocks of one file."""

    blocks: list[Block] = field(default_factory=list)
    counts: Counter[Channel] = field(default_factory=Counter)
    #: The first thing that was found wrong with the file.
    damage: str = ""

    def add(
        self, start: int, counts: Counter[Channel], read: Callable[[], Iterator[Record]]
    ) -> None:
        """Add a block whose content is known."""
        if counts:
            self.blocks.append(Block(start, frozenset(each.topic for each in counts), read))
            self.counts.update(counts)

    def scan(self, read: Callable[[], Iterator[Record]]) -> None:
        """Add as much of a block as can be read."""
        times: list[int] = []
        counts: Counter[Channel] = Counter()
        try:
            for record in read():
                times.append(record.time)
                counts[record.channel] += 1
        except Exception as error:  # each codec and parser has its own
            self.note(error)
        self.add(min(times, default=0), counts, lambda: itertools.islice(read(), len(times)))

    def note(self, error: Exception) -> None:
        """Keep the cause of the first damage."""
        self.damage = self.damage or cause(error)


def cause(error: Exception) -> str:
    """An error's words, of which some libraries' errors have none."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
