"""The summary at an MCAP file's end, which is believed only as far as it can be checked."""

from __future__ import annotations

import io
import struct
from collections import Counter
from dataclasses import dataclass, field
from typing import IO, NamedTuple

from ffd_ros.recordings.bag.mcap_records import (
    MAGIC,
    Declaration,
    Opcode,
    checksum_of,
    read_body,
    read_chunk_fields,
    read_declaration,
    sized,
    take,
    walk,
)

_FOOTER = struct.Struct("<B8xQ8xI8s")  # its opcode, the summary's start and CRC, and MAGIC
_AFTER_CHECKED = 4 + len(MAGIC)  # bytes at the file's end that the CRC does not cover


class ChunkEntry(NamedTuple):
    """A chunk, as the summary or the file's own records describe it."""

    offset: int
    start_time: int
    #: The channels that it has messages of; empty if the file does not tell.
    channels: frozenset[int]


@dataclass
class McapSummary:
    """Each part may be missing, as a writer chooses."""

    has_checksum: bool
    declarations: list[Declaration] = field(default_factory=list)
    chunks: list[ChunkEntry] = field(default_factory=list)
    #: The number of each channel's messages.
    counts: dict[int, int] = field(default_factory=dict)

    @property
    def is_complete(self) -> bool:
        """Whether it tells what every chunk is, so that the file need not be read through."""
        schemas = {each.number for each in self.declarations if each.opcode == Opcode.SCHEMA}
        channels = [each for each in self.declarations if each.opcode == Opcode.CHANNEL]
        typed = all(each.schema in schemas or not each.schema for each in channels)
        declared = self.counts.keys() <= {each.number for each in channels}
        return bool(self.counts and self.chunks and schemas and typed and declared)


def read_summary(stream: IO[bytes]) -> McapSummary | None:
    """None if the file has no summary, or no end; an error says what is wrong with it."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(max(size - _FOOTER.size, 0))
    opcode, start, checksum, magic = _FOOTER.unpack(stream.read().ljust(_FOOTER.size))
    if opcode != Opcode.FOOTER or magic != MAGIC or not start:
        return None
    summary = McapSummary(has_checksum=bool(checksum))
    for head in walk(stream, start):
        if head.offset == size - _FOOTER.size:
            break
        if head.opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
            summary.declarations.append(read_declaration(stream, head))
        elif head.opcode == Opcode.CHUNK_INDEX:
            body = read_body(stream, head)
            time, offset = take(body, "Q8xQ8x")
            summary.chunks.append(ChunkEntry(offset, time, frozenset(_by_channel(body))))
        elif head.opcode == Opcode.STATISTICS:
            body = read_body(stream, head)
            (total,) = take(body, "Q34x")
            summary.counts = _by_channel(body)
            if summary.counts and sum(summary.counts.values()) != total:
                raise ValueError("its counts of messages do not add up")
    else:
        raise ValueError("its records do not lead to the file's end")
    if checksum and checksum != checksum_of(stream, start, size - _AFTER_CHECKED):
        raise ValueError("its checksum is wrong")
    if not checksum and summary.is_complete:
        _check_chunks(stream, summary.chunks)
    return summary


def _check_chunks(stream: IO[bytes], listed: list[ChunkEntry]) -> None:
    """Compare a list that has no checksum with the heads of the file's own records."""
    times: dict[int, int] = {}
    indexed: dict[int, set[int]] = {}
    channels: set[int] = set()
    for head in walk(stream, len(MAGIC)):
        if head.opcode in (Opcode.DATA_END, Opcode.FOOTER):
            break
        if head.opcode == Opcode.CHUNK and (fields := read_chunk_fields(stream, head)):
            times[head.offset] = fields.start_time
            indexed[head.offset] = channels = set()
        elif head.opcode == Opcode.MESSAGE_INDEX:
            channels.update(take(stream, "H"))
    found = Counter(times.items())
    stated = Counter((each.offset, each.start_time) for each in listed)
    # A chunk without messages has the time 0, and a writer need not list it.
    if stated - found or any(time or indexed[offset] for offset, time in found - stated):
        raise ValueError("it does not list the chunks that the file has")
    if any(each.channels and each.channels != indexed[each.offset] for each in listed):
        raise ValueError("it does not list the channels that the chunks have")


def _by_channel(body: io.BytesIO) -> dict[int, int]:
    return dict(struct.iter_unpack("<HQ", sized(body)))
