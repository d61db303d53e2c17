"""ROS 1 bags. rosbags reads the index; the chunks are read here, since it needs them all whole."""

from __future__ import annotations

import functools
import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from rosbags.rosbag1 import Reader

from ffd_ros.recordings.bag.chunks import checked_size, unpack_chunk
from ffd_ros.recordings.bag.index import CUT, BlockIndex, Channel, Record, Selection

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
#: What is read of a chunk that a killed recorder left open. It closes them at 768 KB by default.
_MOST_OPEN_BYTES = 512 << 20

Fields = dict[bytes, bytes]


def index_ros1(path: Path, index: BlockIndex) -> None:
    """From the bag's own index or, if that is lost, by reading it through."""
    channels: dict[int, Channel] = {}
    with path.open("rb") as stream:
        stream.seek(len(MAGIC))
        checked_size(_number(stream.read(4)))  # rosbags would read a header of any length
    try:
        with Reader(path) as reader:
            connections, chunks = list(reader.connections), list(reader.chunk_infos)
    except Exception:  # not only its own type of error
        index.damage = "its index is lost; `rosbag reindex` writes a new one"
        _scan(path, index)
        return
    for connection in connections:
        if channel := index.select(connection.topic, connection.msgtype, "ros1"):
            channels[connection.id] = channel
    for chunk in chunks:
        counts: Counter[Channel] = Counter()
        for number in channels.keys() & chunk.connection_counts:
            counts[channels[number]] += chunk.connection_counts[number]
        index.add(
            chunk.start_time,
            counts,
            functools.partial(_read, path, chunk.pos, channels, index.select),
        )


def _scan(path: Path, index: BlockIndex) -> None:
    channels: dict[int, Channel] = {}
    with path.open("rb") as stream:
        offset = stream.seek(len(MAGIC))
        while stream.peek(1):
            header, length = _fields(_take(stream)), _number(stream.read(4))
            if header.get(b"encryptor"):
                index.damage = "it is encrypted; `rosbag decrypt` undoes that"
                return
            if header[b"op"] == _CHUNK:
                index.scan(functools.partial(_read, path, offset, channels, index.select))
                if not length:
                    return
            offset = stream.seek(length, io.SEEK_CUR)


def _read(
    path: Path, offset: int, channels: dict[int, Channel], select: Selection
) -> Iterator[Record]:
    """The messages of a chunk. Connections that it declares are added to `channels`."""
    with path.open("rb") as stream:
        stream.seek(offset)
        chunk = _fields(_take(stream))
        # The recorder fills the length in when it closes the chunk.
        data = stream.read(checked_size(_number(stream.read(4)) or _MOST_OPEN_BYTES))
        if not stream.read(4).strip(b"\0"):  # zeros to the end, as a power cut leaves them
            data = data.rstrip(b"\0")
    if chunk[b"compression"] != b"none":
        size = _number(chunk[b"size"]) or _MOST_OPEN_BYTES
        data = unpack_chunk(data, chunk[b"compression"].decode(), size)
    inside = io.BytesIO(data)
    while inside.tell() < max(len(data), _number(chunk[b"size"])):
        header, body = _fields(_take(inside)), _take(inside)
        number = _number(header[b"conn"])
        if header[b"op"] == _CONNECTION and number not in channels:
            topic, type_name = header[b"topic"].decode(), _fields(body)[b"type"].decode()
            if channel := select(topic, type_name, "ros1"):
                channels[number] = channel
        elif header[b"op"] == _MESSAGE and number in channels:
            time = _number(header[b"time"][:4]) * 10**9 + _number(header[b"time"][4:])
            yield Record(time, channels[number], body)


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _take(stream: IO[bytes]) -> bytes:
    """The bytes that follow their own length."""
    prefix = stream.read(4)
    data = stream.read(checked_size(_number(prefix)))
    if len(prefix) < 4 or len(data) < _number(prefix):
        raise EOFError(CUT)
    return data


def _fields(header: bytes) -> Fields:
    if not header:
        raise ValueError("it holds zeros in place of a record")
    stream, fields = io.BytesIO(header), {}
    while stream.tell() < len(header):
        name, _, value = _take(stream).partition(b"=")
        fields[name] = value
    return fields
