"""A bag's messages in the order of recording, whatever files they are in."""

from __future__ import annotations

import contextlib
import copy
import functools
import heapq
import itertools
import subprocess
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.topics import IMAGE_TYPES
from ffd_ros.images import zstd
from ffd_ros.recordings.bag import mcap_file, ros1_file, sqlite_file
from ffd_ros.recordings.bag.files import storage_files
from ffd_ros.recordings.bag.index import (
    TRANSFORMS,
    BlockIndex,
    MessageBlock,
    Record,
    Selection,
    cause,
)
from ffd_ros.recordings.source import Report

_FORMATS = {
    mcap_file.MAGIC: mcap_file.index_mcap,
    sqlite_file.MAGIC: sqlite_file.index_sqlite,
    ros1_file.MAGIC: ros1_file.index_ros1,
}
_NEAR_AN_END = 3  # messages, since one may have a wild stamp


class Bag:
    """ValueError if it has no image that can be found."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: How many messages each image topic has.
        self.images: Counter[str] = Counter()
        #: A line for each file that was found damaged or missing.
        self.damage: list[str] = []
        self._blocks: list[tuple[MessageBlock, Path]] = []
        self._topics: set[tuple[str, str]] = set()  # with their types
        self._readable: dict[Path, Path] = {}  # each file, or its unpacked copy
        self._origin: Bag | None = None
        for file in storage_files(path):
            self._add(file, BlockIndex())
        self._blocks.sort(key=lambda entry: entry[0].start)
        if not self.images:
            reason = "; ".join(self.damage) or "it has no Image or CompressedImage messages"
            reason = reason.removeprefix(f"{path} gives nothing: ")
            raise ValueError(f"cannot read bag {path}: {reason}")

    def reindexed(self, select: Selection, run: int) -> Bag:
        """The same files for other messages than the cameras', as `BlockIndex` takes the two."""
        other = copy.copy(self)
        other.images, other.damage, other._blocks, other._topics = Counter(), [], [], set()
        other._origin = self  # with which the unpacked copies go
        for file in self._readable:
            other._add(file, BlockIndex(select, run))
        other._blocks.sort(key=lambda entry: entry[0].start)
        return other

    def topics_of(self, type_name: str) -> list[str]:
        """The topics that have messages of a type."""
        return sorted(topic for topic, kind in self._topics if kind == type_name)

    def records(self, topics: Collection[str], report: Report) -> Iterator[Record]:
        """These topics' records. Blocks may overlap in time, and are merged."""
        waiting: list[tuple[int, int, Record]] = []
        order = itertools.count()
        for block, file in self._blocks:
            if block.topics.isdisjoint(topics):
                continue
            while waiting and waiting[0][0] <= block.start:
                yield heapq.heappop(waiting)[2]
            try:
                for record in block.read():
                    if record.channel.topic in topics:
                        heapq.heappush(waiting, (record.time, next(order), record))
            except Exception as error:  # each codec and parser has its own
                report(f"{file} is damaged at {block.start / NANOSECONDS:.3f} s: {cause(error)}")
        yield from (record for _, _, record in sorted(waiting))

    def first(self, topic: str, types: Collection[str] = IMAGE_TYPES) -> Any:
        """A topic's first readable message of one of these types, or None."""
        return next(self.messages([topic], *types), None)

    def messages(self, topics: Collection[str], *types: str) -> Iterator[Any]:
        """These topics' readable messages of these types."""
        records = (
            each for each in self.records(topics, lambda _: None) if each.channel.type in types
        )
        return (message for _, message in _readable(records))

    def ends(self, topic: str) -> list[tuple[Record, Any]]:
        """A topic's first and last few readable records, with their messages."""
        blocks = [block for block, _ in self._blocks if topic in block.topics]

        def records(step: int) -> Iterator[Record]:
            for block in blocks[::step]:
                found: list[Record] = []
                with contextlib.suppress(Exception):  # `records` reports it
                    found.extend(each for each in block.read() if each.channel.topic == topic)
                yield from found[::step]

        ends = (itertools.islice(_readable(records(step)), _NEAR_AN_END) for step in (1, -1))
        return list(itertools.chain(*ends))

    def _add(self, file: Path, index: BlockIndex) -> None:
        try:
            if file not in self._readable:
                packed = _head(file).startswith(zstd.MAGIC)
                self._readable[file] = self._unpack(file, index) if packed else file
            head = _head(plain := self._readable[file])
            read = next((read for mark, read in _FORMATS.items() if head.startswith(mark)), None)
            if read is None:
                raise ValueError("it is no MCAP, db3 or ROS 1 bag" if head else "it is empty")
            read(plain, index)
        except Exception as error:  # each format has its own
            index.note(error)
        index.close_run()
        if index.damage:
            extent = "is read as far as it goes" if index.blocks else "gives nothing"
            self.damage.append(f"{file} {extent}: {index.damage}")
        self._blocks += [(block, file) for block in index.blocks]
        for channel, count in index.counts.items():
            if count:
                self._topics.add((channel.topic, channel.type))
            if count and channel.type in IMAGE_TYPES:
                self.images[channel.topic] += count

    @functools.cached_property
    def _scratch(self) -> Path:
        """A folder that goes with this object, or with the process however that ends."""
        folder = tempfile.mkdtemp(prefix="ffd-bag-")
        # It may hold gigabytes, and a node that is stopped while it starts runs no clean-up.
        command = ["sh", "-c", 'read _; rm -rf -- "$0"', folder]
        remover = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        weakref.finalize(self, remover.communicate)
        return Path(folder)

    def _unpack(self, file: Path, index: BlockIndex) -> Path:
        """A copy of as much as can be decompressed, since no format can be read as a stream."""
        plain = self._scratch / file.stem
        try:
            with file.open("rb") as packed, plain.open("wb") as unpacked:
                unpacked.writelines(zstd.unpacked_pieces(packed))
        except ValueError as error:
            index.note(error)
        except OSError as error:
            index.damage = f"{cause(error)}, unpacking it to {plain.parent}; TMPDIR sets the place"
        return plain


def _readable(records: Iterator[Record]) -> Iterator[tuple[Record, Any]]:
    for record in records:
        try:
            message = deserialise(record)
        except ValueError:
            continue
        yield record, message


@functools.cache
def _typestore(name: Stores) -> Any:
    store = get_typestore(name)
    if TRANSFORMS not in store.types:  # rosbags leaves it out for ROS 1
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS)
        )
    return store


def deserialise(record: Record) -> Any:
    """The message, by the standard definition of its type, which no distribution has changed."""
    data, type_name = record.data, record.channel.type
    try:
        if record.channel.serialisation == "ros1":
            return _typestore(Stores.ROS1_NOETIC).deserialize_ros1(data, type_name)
        if data.startswith(zstd.MAGIC):  # CDR starts with a zero
            data = zstd.unpack(data)
        return _typestore(Stores.ROS2_HUMBLE).deserialize_cdr(data, type_name)
    except Exception:  # generated code, which fails in any way on wrong bytes
        raise ValueError(f"the message is damaged, or no {type_name}") from None


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)
