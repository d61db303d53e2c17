"""MCAP files.

The readers of mcap and rosbags stop at the first damaged chunk, drop a chunk that is cut short, and
sort a file without an index in memory. The few records that are needed are parsed here.

No message may be lost in silence. So all that the file states twice is compared: each checksum that
it has, the summary's declarations with the chunks', and its counts with the messages found.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import io
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ffd_ros.recordings.bag.chunks import checked_size, unpack_chunk
from ffd_ros.recordings.bag.index import CUT, BlockIndex, Channel, Record, Selection, cause
from ffd_ros.recordings.bag.mcap_records import (
    FIRST_PRIVATE_OPCODE,
    MAGIC,
    Declaration,
    Head,
    Opcode,
    checksum_of,
    read_chunk_fields,
    read_declaration,
    take,
    walk,
)
from ffd_ros.recordings.bag.mcap_summary import McapSummary, read_summary

__all__ = ["MAGIC", "index_mcap"]

_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, and time of recording
_DECLARATIONS = Opcode.SCHEMA, Opcode.CHANNEL
_FOOTER_LENGTH = 20


def index_mcap(path: Path, index: BlockIndex) -> None:
    """From the summary at the file's end or, if that cannot be used, by reading it through."""
    try:
        with path.open("rb") as stream:
            summary = read_summary(stream)
        if summary and summary.is_complete:
            _File(path, index.select).follow(summary, index)
            return
    except Exception as error:  # whatever the bytes of a damaged summary happen to mean
        index.note(ValueError(f"its summary cannot be used ({cause(error)})"))
        summary = None
    _File(path, index.select).scan(summary, index)


class _ContradictionError(ValueError):
    """Two records declare the same schema or channel differently."""


class _UndeclaredError(ValueError):
    """A message names a channel that no record declares."""


class _File:
    def __init__(self, path: Path, select: Selection) -> None:
        self._path, self._select = path, select
        self._declarations: dict[tuple[int, int], Declaration] = {}
        self._channels: dict[int, Channel] = {}
        #: For each channel: the messages that are still to be found, and the chunks to look in.
        self._missing: Counter[Channel] = Counter()
        self._unread: dict[Channel, set[int]] = {}
        #: A channel that lacks messages, by the chunk that was its last.
        self._shortfalls: dict[int, Channel] = {}

    def follow(self, summary: McapSummary, index: BlockIndex) -> None:
        """Index the chunks that a complete summary lists. If it is refused, nothing is added."""
        for declaration in sorted(summary.declarations):  # schemas before channels
            self._declare(declaration)
        if not summary.has_checksum:
            self._check_declarations(summary)
        counted = {n: channel for n, channel in self._channels.items() if n in summary.counts}
        for offset, time, numbers in summary.chunks:
            held = {counted[n] for n in counted.keys() & (numbers or counted)}
            for channel in held:
                self._unread.setdefault(channel, set()).add(offset)
            # Only the whole file's counts are known.
            read = functools.partial(self._read_listed, offset)
            index.add(time, Counter(dict.fromkeys(held, 0)), read)
        for number, channel in counted.items():
            self._missing[channel] += summary.counts[number]
        index.counts.update(self._missing)

    def scan(self, summary: McapSummary | None, index: BlockIndex) -> None:
        """Index every record that can be found. A summary may still tell how many there were."""
        self._scan_records(index)
        index.close_run()
        if summary is None:
            return
        for declaration in summary.declarations:
            self._declare(declaration)
        for number, channel in self._channels.items():
            if (missing := summary.counts.get(number, 0) - index.counts[channel]) > 0:
                raise _missing(channel, missing)

    def _scan_records(self, index: BlockIndex) -> None:
        with self._path.open("rb") as stream:
            has_loose_messages = False
            for head in walk(stream, len(MAGIC)):
                if head.opcode == Opcode.FOOTER and head.length == _FOOTER_LENGTH:
                    return
                has_loose_messages |= head.opcode == Opcode.MESSAGE
                try:
                    # This takes a pass over the whole file, which chunks' own checksums save.
                    if head.opcode == Opcode.DATA_END and has_loose_messages:
                        _check_data(stream, head)
                    else:
                        self._scan_record(stream, head, index)
                except (ValueError, EOFError) as error:
                    index.note(error)
        raise EOFError(CUT)

    def _scan_record(self, stream: IO[bytes], head: Head, index: BlockIndex) -> None:
        read = functools.partial(self._read_chunk, head.offset)
        if head.opcode == Opcode.CHUNK:
            index.scan(read)
        elif head.opcode == Opcode.MESSAGE:
            channel, time = self._read_message_head(stream, head)
            if channel:
                index.gather(time, channel, head.offset, self._read_run)
        elif _is_chunk_in_disguise(stream, head):
            index.note(ValueError("a chunk's opcode is wrong"))
            index.scan(read)
        elif head.opcode in _DECLARATIONS:
            self._declare(read_declaration(stream, head))
        else:
            _check_skipped(stream, head)

    def _check_declarations(self, summary: McapSummary) -> None:
        """Read each channel's first chunk, in which the writer declared it before the summary."""
        firsts: dict[int, int] = {}
        for offset, _, numbers in sorted(summary.chunks):
            for number in numbers or summary.counts:
                firsts.setdefault(number, offset)
        for offset in set(firsts.values()):
            try:
                collections.deque(self._read_chunk(offset), maxlen=0)
            except _ContradictionError:
                raise
            except Exception:  # the chunk's own damage, which is reported when it is needed
                continue

    def _read_run(self, first: int, last: int) -> Iterator[Record]:
        """The messages outside chunks, from one offset to another."""
        with self._path.open("rb") as stream:
            for head in walk(stream, first):
                if head.opcode == Opcode.MESSAGE:
                    with contextlib.suppress(_UndeclaredError):  # the scan has reported it
                        yield from self._read_message(stream, head)
                if head.offset >= last:
                    return

    def _read_listed(self, offset: int) -> Iterator[Record]:
        """A chunk of the summary's list. After a channel's last, its count must be reached."""
        found: Counter[Channel] = Counter()
        for record in self._read_chunk(offset):
            found[record.channel] += 1
            yield record
        for channel, unread in self._unread.items():
            if offset in unread:
                unread.remove(offset)
                self._missing[channel] -= found[channel]
                if not unread and self._missing[channel] > 0:
                    self._shortfalls[offset] = channel
        # Again on every reading, since the first may only have been a look at the bag.
        if short := self._shortfalls.get(offset):
            raise _missing(short, self._missing[short])

    def _read_chunk(self, offset: int) -> Iterator[Record]:
        """The messages of the chunk at this offset. Damage that spares them is raised last."""
        with self._path.open("rb") as stream:
            head = next(walk(stream, offset))
            fields = read_chunk_fields(stream, head)
            if fields is None:
                raise ValueError("a chunk's lengths do not agree") if head.whole else EOFError(CUT)
            packed = stream.read(checked_size(fields.packed_size))
        packed = packed if head.whole else packed.rstrip(b"\0")
        data = unpack_chunk(packed, fields.compression, fields.size)
        if head.whole and fields.checksum not in (0, zlib.crc32(data)):
            raise ValueError("a chunk's checksum is wrong")
        damage: Exception | None = None
        inside = io.BytesIO(data)
        for part in walk(inside, 0):
            try:
                if part.opcode == Opcode.MESSAGE:
                    yield from self._read_message(inside, part)
                elif part.opcode in _DECLARATIONS:
                    self._declare(read_declaration(inside, part))
                elif part.opcode < FIRST_PRIVATE_OPCODE:
                    raise ValueError(f"a chunk holds a record with the opcode {part.opcode}")
            except ValueError as error:
                damage = damage or error
        if damage:
            raise damage
        if len(data) != fields.size:
            raise EOFError(CUT)
        if head.opcode != Opcode.CHUNK:
            raise ValueError("a chunk's opcode is wrong")

    def _read_message(self, stream: IO[bytes], head: Head) -> Iterator[Record]:
        channel, time = self._read_message_head(stream, head)
        if channel:
            yield Record(time, channel, stream.read(checked_size(head.length) - _MESSAGE_HEAD.size))

    def _read_message_head(self, stream: IO[bytes], head: Head) -> tuple[Channel | None, int]:
        """The message's channel if that is wanted, and its time."""
        if not head.whole or head.length < _MESSAGE_HEAD.size:
            raise EOFError(CUT)
        number, time = _MESSAGE_HEAD.unpack(stream.read(_MESSAGE_HEAD.size))
        if (Opcode.CHANNEL, number) not in self._declarations:
            raise _UndeclaredError(f"a message is of channel {number}, which is not declared")
        return self._channels.get(number), time

    def _declare(self, new: Declaration) -> None:
        """Take the record of a schema or a channel, which may come again but may not change."""
        old = self._declarations.setdefault((new.opcode, new.number), new)
        if old != new:
            raise _ContradictionError(f"it declares {old.name[:80]!r} again, but differently")
        if new.opcode == Opcode.CHANNEL:
            schema = self._declarations.get((Opcode.SCHEMA, new.schema))
            if new.schema and not schema:
                raise _ContradictionError(f"the type of {new.name[:80]!r} is not declared")
            if channel := self._select(new.name, schema.name if schema else "", new.encoding):
                self._channels[new.number] = channel


def _missing(channel: Channel, count: int) -> ValueError:
    return ValueError(f"its summary counts {count} more on {channel.topic} than were found")


def _is_chunk_in_disguise(stream: IO[bytes], head: Head) -> bool:
    """Whether a record with another opcode has a chunk's form. The stream stays where it is."""
    body = stream.tell()
    fields = read_chunk_fields(stream, head)
    stream.seek(body)
    return bool(fields and fields.size and fields.compression in ("", "zstd", "lz4"))


def _check_skipped(stream: IO[bytes], head: Head) -> None:
    """ValueError if a record that is not needed seems to be another one, which was."""
    if not head.whole:
        raise EOFError(CUT)
    if head.opcode == Opcode.MESSAGE_INDEX:
        sound = take(stream, "2xI")[0] == head.length - 6
    elif head.opcode == Opcode.HEADER:
        sound = head.offset == len(MAGIC)
    else:
        sound = head.opcode <= max(Opcode) or head.opcode >= FIRST_PRIVATE_OPCODE
    if not sound:
        raise ValueError(f"the record at byte {head.offset} is of no known kind")


def _check_data(stream: IO[bytes], end: Head) -> None:
    """ValueError if the record that ends the data has a checksum that they do not."""
    (checksum,) = take(stream, "I")
    if checksum and checksum != checksum_of(stream, 0, end.offset):
        raise ValueError("the checksum of its data is wrong")
