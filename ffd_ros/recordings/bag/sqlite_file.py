"""rosbag2's SQLite files."""

from __future__ import annotations

import contextlib
import functools
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from ffd_ros.recordings.bag.index import CUT, BlockIndex, Channel, Record

MAGIC = b"SQLite format 3\0"


def index_sqlite(path: Path, index: BlockIndex) -> None:
    """Every message is stored by itself, as a row."""
    with _connect(path) as database:
        (page_size,) = database.execute("PRAGMA page_size").fetchone()
        try:
            _index_rows(database, path, index)
        finally:
            index.close_run()
            if path.stat().st_size % page_size:
                index.damage = CUT
                if index.run == 1:  # only large messages run on into pages of their own
                    _drop_padded(index)


def _index_rows(database: sqlite3.Connection, path: Path, index: BlockIndex) -> None:
    topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
    channels = {int(row[0]): channel for row in topics if (channel := index.select(*row[1:]))}
    read = functools.partial(_read, path, channels)
    # Row by row: before Python 3.11, a cursor loses the last row before any damage.
    following = (
        "SELECT id, topic_id, timestamp FROM messages WHERE id > ?"
        f" AND {_among(channels)} ORDER BY id LIMIT 1"
    )
    row = -1
    while found := database.execute(following, (row,)).fetchone():
        row, topic, time = found
        index.gather(int(time), channels[topic], row, read)


def _among(channels: dict[int, Channel]) -> str:
    return f"+topic_id IN ({', '.join(map(str, channels))})"


def _drop_padded(index: BlockIndex) -> None:
    """SQLite reads what is missing of a last page as zeros, which may end the last message."""
    while index.blocks:
        try:
            record = next(index.blocks[-1].read())
        except sqlite3.Error:
            index.blocks.pop()
            continue
        if record.data.endswith(b"\0"):
            index.blocks.pop()
        return


def _read(path: Path, channels: dict[int, Channel], first: int, last: int) -> Iterator[Record]:
    query = "SELECT timestamp, topic_id, data FROM messages WHERE id "
    with _connect(path) as database:
        if first == last:  # a range would look at the next row, which may be damaged
            rows = [database.execute(f"{query}= ?", (first,)).fetchone()]
        else:
            query += f">= ? AND id < ? AND {_among(channels)}"
            rows = database.execute(query, (first, last)).fetchall()
    yield from (Record(int(time), channels[topic], data) for time, topic, data in rows)
    if first != last:
        yield from _read(path, channels, last, last)


def _has_log(path: Path) -> bool:
    """Whether a recorder was killed with its last messages still in a write-ahead log."""
    log = path.with_name(f"{path.name}-wal")
    return log.is_file() and log.stat().st_size > 0


def _connect(path: Path) -> contextlib.closing[sqlite3.Connection]:
    # "immutable" leaves the folder untouched, but ignores the log.
    access = "mode=ro" if _has_log(path) else "immutable=1"
    database = sqlite3.connect(f"{path.resolve().as_uri()}?{access}", uri=True)
    # Despite its name, this also lets a file be read that is shorter than its header says.
    database.execute("PRAGMA writable_schema = ON")
    return contextlib.closing(database)
