"""Where a bag's messages are: what each storage format fills in, and the reader uses."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ffd_ros.cameras.topics import IMAGE_TYPES

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
IMU, TRANSFORMS = "sensor_msgs/msg/Imu", "tf2_msgs/msg/TFMessage"
ODOMETRY = "nav_msgs/msg/Odometry"
CUT = "it is cut short"


class Channel(NamedTuple):
    """A topic, with what its messages are and how they are serialised."""

    topic: str
    type: str
    serialisation: str


def camera_channel(topic: str, type_name: str, serialisation: str) -> Channel | None:
    """None for all that is not a camera's, which is never parsed and so can do no harm."""
    return _channel(topic, type_name, serialisation, (*IMAGE_TYPES, CAMERA_INFO))


def inertial_channel(topic: str, type_name: str, serialisation: str) -> Channel | None:
    """The same for IMUs."""
    return _channel(topic, type_name, serialisation, (IMU,))


def odometry_channel(topic: str, type_name: str, serialisation: str) -> Channel | None:
    """The same for wheels, or whatever else gives odometry."""
    return _channel(topic, type_name, serialisation, (ODOMETRY,))


def transform_channel(name: str) -> Selection:
    """The same for the TF topics of this name, in any namespace."""

    def select(topic: str, type_name: str, serialisation: str) -> Channel | None:
        named = topic.rpartition("/")[2] == name
        return _channel(topic, type_name, serialisation, (TRANSFORMS,)) if named else None

    return select


def _channel(
    topic: str, type_name: str, serialisation: str, types: tuple[str, ...]
) -> Channel | None:
    package, _, name = type_name.replace("/msg/", "/").partition("/")
    channel = Channel(topic, f"{package}/msg/{name}", serialisation)
    wanted = channel.type in types and serialisation in ("cdr", "ros1")
    return channel if wanted else None


#: Makes a channel of a topic, its type and its serialisation, if that is wanted.
Selection = Callable[[str, str, str], Channel | None]


class Record(NamedTuple):
    """A serialised message."""

    time: int  # of recording, in nanoseconds
    channel: Channel
    data: bytes


class MessageBlock(NamedTuple):
    """Records that are read in one go. Damage in one block leaves the others readable."""

    start: int  # no record is earlier
    topics: frozenset[str]
    read: Callable[[], Iterator[Record]]


#: Reads the messages from one place in a file to another, both included.
ReadRun = Callable[[int, int], Iterator[Record]]


@dataclass
class BlockIndex:
    """The blocks of one file."""

    select: Selection = camera_channel
    #: How many messages that are stored one by one make a block. An IMU has millions.
    run: int = 1
    blocks: list[MessageBlock] = field(default_factory=list)
    counts: Counter[Channel] = field(default_factory=Counter)
    #: The first thing that was found wrong with the file.
    damage: str = ""
    _gathered: list[tuple[int, Channel, int, ReadRun]] = field(default_factory=list)

    def add(
        self, start: int, counts: Counter[Channel], read: Callable[[], Iterator[Record]]
    ) -> None:
        """Add a block whose content is known."""
        if counts:
            self.blocks.append(MessageBlock(start, frozenset(each.topic for each in counts), read))
            self.counts.update(counts)

    def gather(self, time: int, channel: Channel, place: int, read: ReadRun) -> None:
        """Add a message that is stored by itself. `close_run` must follow the last."""
        self._gathered.append((time, channel, place, read))
        if len(self._gathered) >= self.run:
            self.close_run()

    def close_run(self) -> None:
        """Make a block of the messages that were gathered."""
        if self._gathered:
            times, channels, places, reads = zip(*self._gathered, strict=True)
            read = functools.partial(reads[0], places[0], places[-1])
            self.add(min(times), Counter(channels), read)
            self._gathered.clear()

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
