"""The records of an MCAP file, and their fields."""

from __future__ import annotations

import enum
import io
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from ffd_ros.recordings.bag.chunks import checked_size
from ffd_ros.recordings.bag.index import CUT

MAGIC = b"\x89MCAP0\r\n"
HEAD = struct.Struct("<BQ")  # of every record: its opcode and length
#: Opcodes from here on are left to each writer's own use.
FIRST_PRIVATE_OPCODE = 0x80

# The first and last time, the unpacked size, the CRC, and the length of the compression's name.
_CHUNK_START = struct.Struct("<QQQII")
_LONGEST_COMPRESSION = 32
_PIECE = 1 << 20


class Opcode(enum.IntEnum):
    """The kinds of record."""

    HEADER = 1
    FOOTER = 2
    SCHEMA = 3
    CHANNEL = 4
    MESSAGE = 5
    CHUNK = 6
    MESSAGE_INDEX = 7
    CHUNK_INDEX = 8
    ATTACHMENT = 9
    ATTACHMENT_INDEX = 10
    STATISTICS = 11
    METADATA = 12
    METADATA_INDEX = 13
    SUMMARY_OFFSET = 14
    DATA_END = 15


class Head(NamedTuple):
    """What is known of a record before its body is read."""

    offset: int
    opcode: int
    length: int  # of its body
    whole: bool

    @property
    def end(self) -> int:
        """Where the next record starts."""
        return self.offset + HEAD.size + self.length


class ChunkFields(NamedTuple):
    """What a chunk says of the records that it holds."""

    start_time: int
    size: int  # unpacked
    checksum: int  # 0 if there is none
    compression: str
    packed_size: int


class Declaration(NamedTuple):
    """A schema's record, with its type's name, or a channel's, with its topic."""

    opcode: int
    number: int
    name: str
    schema: int = 0
    encoding: str = ""


def walk(stream: IO[bytes], offset: int) -> Iterator[Head]:
    """Each record from an offset on. While one is handled, the stream is at its body."""
    size = stream.seek(0, io.SEEK_END)
    while offset < size:
        stream.seek(offset)
        opcode, length = HEAD.unpack(stream.read(HEAD.size).ljust(HEAD.size, b"\xff"))
        if not opcode:
            raise ValueError("it holds zeros in place of a record")
        end = offset + HEAD.size + length
        stream.seek(min(end, size) - 1)
        # A power cut can leave a file at its full length, and zeros from inside a record on.
        whole = end <= size and stream.read(2) != b"\0\0"
        stream.seek(offset + HEAD.size)
        yield Head(offset, opcode, length, whole)
        offset = end


def read_body(stream: IO[bytes], head: Head) -> io.BytesIO:
    """A whole record's body, so that no damaged field can reach beyond it."""
    if not head.whole:
        raise EOFError(CUT)
    return io.BytesIO(stream.read(checked_size(head.length)))


def read_chunk_fields(stream: IO[bytes], head: Head) -> ChunkFields | None:
    """None unless the record has a chunk's form, whatever its opcode. Its data comes next."""
    start = stream.read(_CHUNK_START.size).ljust(_CHUNK_START.size, b"\xff")
    time, _, size, checksum, name_length = _CHUNK_START.unpack(start)
    if name_length > _LONGEST_COMPRESSION:
        return None
    compression = stream.read(name_length).decode(errors="replace")
    packed_size = int.from_bytes(stream.read(8), "little")
    if stream.tell() + packed_size != head.end:
        return None
    return ChunkFields(time, size, checksum, compression, packed_size)


def read_declaration(stream: IO[bytes], head: Head) -> Declaration:
    """The record of a schema or a channel."""
    body = read_body(stream, head)
    if head.opcode == Opcode.SCHEMA:
        (number,) = take(body, "H")
        return Declaration(head.opcode, number, sized(body).decode())
    number, schema = take(body, "HH")
    topic, encoding = sized(body).decode(), sized(body).decode()
    return Declaration(head.opcode, number, topic, schema, encoding)


def take(stream: IO[bytes], layout: str) -> tuple[int, ...]:
    """The next numbers, in a layout of `struct`."""
    size = struct.calcsize(f"<{layout}")
    if len(data := stream.read(size)) < size:
        raise EOFError(CUT)
    return struct.unpack(f"<{layout}", data)


def sized(body: io.BytesIO) -> bytes:
    """The bytes that follow their own length."""
    (length,) = take(body, "I")
    if len(data := body.read(length)) < length:
        raise ValueError("a field reaches beyond its record")
    return data


def checksum_of(stream: IO[bytes], start: int, end: int) -> int:
    """The CRC of a stretch of the file."""
    checksum = 0
    stream.seek(start)
    for offset in range(start, end, _PIECE):
        checksum = zlib.crc32(stream.read(min(_PIECE, end - offset)), checksum)
    return checksum
