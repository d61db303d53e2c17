"""MCAP files.

The readers of mcap and rosbags stop at the first damaged chunk, drop a chunk that is cut short, and
sort a file without an index in memory. The few records that are needed are parsed here.
"""

from __future__ import annotations

import enum
import functools
import io
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import lz4.frame

from ffd_ros.images import zstd
from ffd_ros.recordings.bag.index import CUT, Channel, Index, Record, Selection

MAGIC = b"\x89MCAP0\r\n"
_HEAD = struct.Struct("<BQ")  # of every record: its opcode and length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, and time of recording
_FOOTER = struct.Struct("<B8xQ12x8s")  # its opcode, where the summary starts, and MAGIC
_BEFORE_COUNTS = 42  # bytes of the statistics


class Opcode(enum.IntEnum):
    """The kinds of record that are read."""

    FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, CHUNK_INDEX, STATISTICS = 2, 3, 4, 5, 6, 8, 11


def index_mcap(path: Path, index: Index) -> None:
    """From the summary at the file's end or, if that cannot be used, by reading it through."""
    try:
        summed_up = _File(path, index.select).read_summary(index)
    except Exception:  # whatever the last bytes of a cut file happen to mean
        summed_up = False
    if not summed_up:
        _File(path, index.select).scan(index)


class _File:
    def __init__(self, path: Path, select: Selection) -> None:
        self._path, self._select = path, select
        self._types: dict[int, str] = {}
        self._channels: dict[int, Channel] = {}

    def read_summary(self, index: Index) -> bool:
        chunks, declared, counts = [], [], {}
        with self._path.open("rb") as stream:
            stream.seek(-_FOOTER.size, io.SEEK_END)
            opcode, start, magic = _FOOTER.unpack(stream.read())
            if opcode != Opcode.FOOTER or magic != MAGIC or not start:
                return False
            for _, opcode, length, _ in _walk(stream, start):
                if opcode == Opcode.FOOTER:
                    break
                body = io.BytesIO(stream.read(length))
                if opcode == Opcode.SCHEMA:
                    self._learn_type(body)
                elif opcode == Opcode.CHANNEL:
                    declared.append(body)
                elif opcode == Opcode.CHUNK_INDEX:
                    time, offset = _take(body, "Q8xQ8x")
                    chunks.append((time, offset, _by_channel(body)))
                elif opcode == Opcode.STATISTICS:
                    body.seek(_BEFORE_COUNTS)
                    counts = _by_channel(body)
        known = {self._learn(body) for body in declared}
        if not (counts and chunks and self._types and counts.keys() <= known):
            return False
        self._channels = {n: channel for n, channel in self._channels.items() if n in counts}
        for time, offset, places in chunks:
            held = self._channels.keys() & (places or self._channels)
            read = functools.partial(self._read, offset)
            # Only the whole file's counts are known.
            index.add(time, Counter({self._channels[n]: 0 for n in held}), read)
        for number, channel in self._channels.items():
            index.counts[channel] += counts[number]
        return True

    def scan(self, index: Index) -> None:
        with self._path.open("rb") as stream:
            for offset, opcode, length, whole in _walk(stream, len(MAGIC)):
                read = functools.partial(self._read, offset)
                if opcode == Opcode.FOOTER:
                    return
                if opcode in (Opcode.CHUNK, Opcode.SCHEMA, Opcode.CHANNEL):
                    index.scan(read)
                elif opcode == Opcode.MESSAGE and whole and length >= _MESSAGE_HEAD.size:
                    number, time = _MESSAGE_HEAD.unpack(stream.read(_MESSAGE_HEAD.size))
                    if number in self._channels:
                        index.gather(time, self._channels[number], offset, self._read_run)
        raise EOFError(CUT)

    def _read_run(self, first: int, last: int) -> Iterator[Record]:
        """The messages outside chunks, from one offset to another."""
        with self._path.open("rb") as stream:
            for offset, opcode, length, whole in _walk(stream, first):
                if opcode == Opcode.MESSAGE:
                    yield from self._parse(stream, opcode, length, whole)
                if offset >= last:
                    return

    def _read(self, offset: int) -> Iterator[Record]:
        """The messages in the one record at this offset."""
        with self._path.open("rb") as stream:
            _, opcode, length, whole = next(_walk(stream, offset))
            if opcode != Opcode.CHUNK:
                yield from self._parse(stream, opcode, length, whole)
                return
            size, checksum = _take(stream, "16xQI")
            compression, packed = _sized(stream).decode(), _sized(stream, "Q")
        data = _decompress(packed if whole else packed.rstrip(b"\0"), compression)
        if whole and checksum not in (0, zlib.crc32(data)):
            raise ValueError("a chunk's checksum is wrong")
        inside = io.BytesIO(data)
        for _, opcode, length, whole in _walk(inside, 0):
            yield from self._parse(inside, opcode, length, whole)
        if len(data) != size:
            raise EOFError(CUT)

    def _parse(self, stream: IO[bytes], opcode: int, length: int, whole: bool) -> Iterator[Record]:
        if not whole:
            raise EOFError(CUT)
        if opcode == Opcode.SCHEMA:
            self._learn_type(stream)
        elif opcode == Opcode.CHANNEL:
            self._learn(stream)
        elif opcode == Opcode.MESSAGE:
            if length < _MESSAGE_HEAD.size:
                raise EOFError(CUT)
            number, time = _MESSAGE_HEAD.unpack(stream.read(_MESSAGE_HEAD.size))
            if number in self._channels:
                yield Record(time, self._channels[number], stream.read(length - _MESSAGE_HEAD.size))

    def _learn_type(self, stream: IO[bytes]) -> None:
        (number,) = _take(stream, "H")
        self._types[number] = _sized(stream).decode()

    def _learn(self, stream: IO[bytes]) -> int:
        """Take a channel's record, and give its number."""
        number, schema = _take(stream, "HH")
        topic, encoding = _sized(stream).decode(), _sized(stream).decode()
        if channel := self._select(topic, self._types.get(schema, ""), encoding):
            self._channels[number] = channel
        return number


def _take(stream: IO[bytes], layout: str) -> tuple[int, ...]:
    size = struct.calcsize(f"<{layout}")
    if len(data := stream.read(size)) < size:
        raise EOFError(CUT)
    return struct.unpack(f"<{layout}", data)


def _sized(stream: IO[bytes], prefix: str = "I") -> bytes:
    """The bytes that follow their own length, as far as they are there."""
    (length,), start = _take(stream, prefix), stream.tell()
    length = min(length, stream.seek(0, io.SEEK_END) - start)
    stream.seek(start)
    return stream.read(length)


def _by_channel(stream: IO[bytes]) -> dict[int, int]:
    return dict(struct.iter_unpack("<HQ", _sized(stream)))


def _walk(stream: IO[bytes], offset: int) -> Iterator[tuple[int, int, int, bool]]:
    """Each record's offset, opcode, length and whether it is whole; the stream is at its body."""
    size = stream.seek(0, io.SEEK_END)
    while offset < size:
        stream.seek(offset)
        opcode, length = _HEAD.unpack(stream.read(_HEAD.size).ljust(_HEAD.size, b"\xff"))
        if not opcode:
            raise ValueError("it holds zeros in place of a record")
        end = offset + _HEAD.size + length
        stream.seek(min(end, size) - 1)
        # A power cut can leave a file at its full length, and zeros from inside a record on.
        whole = end <= size and stream.read(2) != b"\0\0"
        stream.seek(offset + _HEAD.size)
        yield offset, opcode, length, whole
        offset = end


def _decompress(data: bytes, compression: str) -> bytes:
    """As much as is there."""
    if compression == "zstd":
        return zstd.unpack(data)
    if compression == "lz4":
        return lz4.frame.LZ4FrameDecompressor().decompress(data)
    if compression:
        raise ValueError(f"compression {compression[:20]!r} is not zstd or lz4")
    return data
