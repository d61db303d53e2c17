"""The map's file: an SQLite database that only grows. docs/map.md describes its tables."""

from __future__ import annotations

import contextlib
import dataclasses
import fcntl
import json
import os
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.files import Inputs, replacing
from ffd_ros.mapping.graph import EDGE_DTYPE, PoseGraph
from ffd_ros.mapping.index import INDEXED
from ffd_ros.mapping.keyframe import FEATURE_DTYPE, Features, Keyframe

VERSION = 1
_APPLICATION = int.from_bytes(b"FFDM", "big")
_SQLITE = b"SQLite format 3\0"
_COLUMNS = {
    "keyframes": ("stamp INTEGER", "camera TEXT", "down BLOB", "features BLOB", "image BLOB"),
    "poses": ("part INTEGER", "pose BLOB"),
    "edges": ("edge BLOB",),
    "summary": ("origin INTEGER", "keyframes INTEGER", "edges INTEGER"),
}


class MapFile:
    """Every row has a checksum, since SQLite notices damage only to its own structure.

    All errors are a ValueError that names the file. One thread at a time may use it.
    """

    def __init__(self, path: str | Path, writable: bool) -> None:
        self.path, self._closing = Path(path).expanduser(), contextlib.ExitStack()
        #: Whether this has made the file. It is removed again if it gets no keyframe.
        self.is_new = writable and not (self.path.exists() and self.path.stat().st_size)
        try:
            with self._explained("write" if self.is_new else "read"):
                if self.is_new:
                    self._create()
                self._check_header()
                self._database = self._connect(writable)
        except BaseException:
            self._closing.close()
            raise
        self._edges = self._keyframes = 0
        self._unsaved: dict[int, Keyframe] = {}

    def close(self) -> None:
        """All that was added is on the disk already."""
        self._closing.close()
        if self.is_new and not self._keyframes:
            self.path.unlink(missing_ok=True)
        self.is_new = False

    def load(self) -> tuple[PoseGraph, int, list[int], list[np.ndarray]]:
        """Check all of it. Returns the graph, the origin, the stamps and what the index needs."""
        graph, stamps, downs, descriptors = PoseGraph(), [], [], []
        with self._explained("read"), self._database:
            self._database.execute("BEGIN")  # so that a writer cannot come between
            ((_, origin, count, edges),) = self._rows("summary")
            for _, stamp, _, down, features, _ in self._rows("keyframes"):
                stamps.append(stamp)
                downs.append(down)
                descriptors.append(
                    np.frombuffer(features, FEATURE_DTYPE)["descriptor"][:INDEXED].copy()
                )
            poses = list(self._rows("poses"))
            graph.edges = _joined((row[1] for row in self._rows("edges")), EDGE_DTYPE)
            if (len(stamps), len(poses), len(graph.edges)) != (count, count, edges):
                raise sqlite3.DatabaseError("rows are missing")
            graph.parts = np.array([row[1] for row in poses], int)
            graph.poses = _joined((row[2] for row in poses), "<f8").reshape(-1, 4, 4)
            graph.downs = _joined(downs, "<f8").reshape(-1, 3)
        self._keyframes, self._edges = count, edges
        return graph, origin, stamps, descriptors

    def keyframe(self, number: int) -> tuple[Features, bytes]:
        """Its features and its image, also if saving it has failed."""
        if unsaved := self._unsaved.get(number):
            return unsaved.features, unsaved.image
        with self._explained("read"):
            ((_, _, camera, _, features, image),) = self._rows("keyframes", number)
            fields = json.loads(camera)
            camera = Camera(**fields | {"distortion": tuple(fields["distortion"])})
            return Features(camera, np.frombuffer(features, FEATURE_DTYPE)), image

    def save(
        self, graph: PoseGraph, origin: int, moved: Iterable[int], new: Keyframe | None = None
    ) -> None:
        """Add the graph's new edges and `new` last keyframe, and renew poses: all or nothing."""
        self._unsaved |= {len(graph.poses) - 1: new} if new else {}
        with self._explained("write"), self._database:
            self._put("keyframes", (_row(*each) for each in self._unsaved.items()))
            poses = graph.poses.astype("<f8", copy=False)
            self._put("poses", ((int(n), int(graph.parts[n]), poses[n].tobytes()) for n in moved))
            numbers = range(self._edges, len(graph.edges))
            self._put("edges", ((n, graph.edges[n].tobytes()) for n in numbers))
            self._put("summary", [(0, origin, len(graph.poses), len(graph.edges))])
        self._keyframes, self._edges, self._unsaved = len(graph.poses), len(graph.edges), {}

    def _create(self) -> None:
        with (
            replacing(self.path) as temporary,
            contextlib.closing(sqlite3.connect(temporary)) as db,
        ):
            db.execute(f"PRAGMA application_id = {_APPLICATION}")
            db.execute(f"PRAGMA user_version = {VERSION}")
            with db:
                db.execute("BEGIN")
                for name, columns in _COLUMNS.items():
                    fields = ", ".join(("id INTEGER PRIMARY KEY", *columns, "checksum INTEGER"))
                    db.execute(f"CREATE TABLE {name} ({fields})")
                self._database = db
                self._put("summary", [(0, 0, 0, 0)])
        # That of a map which was deleted after a crash would be rolled back into this one.
        Path(f"{self.path.resolve()}-journal").unlink(missing_ok=True)

    def _check_header(self) -> None:
        """Before SQLite gets the file, which might mend or change another program's."""
        if self.path.exists() and not self.path.is_file():
            raise _Refusal("is not a map, but a folder or a device")
        with self.path.open("rb") as file:
            header = file.read(100)
        version, application = (int.from_bytes(header[at : at + 4], "big") for at in (60, 68))
        if not header.startswith(_SQLITE) or application != _APPLICATION:
            raise _Refusal("is not a map of ffd_ros")
        if version > VERSION:
            raise _Refusal(f"is a map of version {version}, and this ffd_ros reads up to {VERSION}")

    def _connect(self, writable: bool) -> sqlite3.Connection:
        path = self.path.resolve()
        if writable:
            Inputs([]).protect(self.path)
            lock = os.open(path, os.O_RDONLY)
            self._closing.callback(os.close, lock)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _Refusal("is being written by another program") from None
        database = self._open(path, "rw" if writable else "ro")
        try:
            database.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError:
            # A writer was killed within a step. Undoing that is writing, so it is done on a copy.
            if writable or not Path(f"{path}-journal").exists():
                raise
            folder = Path(self._closing.enter_context(tempfile.TemporaryDirectory()))
            for suffix in ("", "-journal"):
                shutil.copyfile(f"{path}{suffix}", folder / f"map{suffix}")
            database = self._open(folder / "map", "rw")
        return database

    def _open(self, path: Path, mode: str) -> sqlite3.Connection:
        address = f"{path.as_uri()}?mode={mode}"
        database = sqlite3.connect(address, timeout=30, check_same_thread=False, uri=True)
        self._closing.callback(database.close)
        return database

    def _put(self, table: str, rows: Iterable[Sequence[Any]]) -> None:
        marks = ", ".join("?" * (len(_COLUMNS[table]) + 2))
        rows = ((*row, _checksum(row)) for row in rows)
        self._database.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)

    def _rows(self, table: str, number: int | None = None) -> Iterator[list[Any]]:
        which = "ORDER BY id" if number is None else f"WHERE id = {number:d}"
        for *row, checksum in self._database.execute(f"SELECT * FROM {table} {which}"):
            if _checksum(row) != checksum:
                raise sqlite3.DatabaseError(f"a row of its {table} has changed")
            yield row

    @contextlib.contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except _Refusal as error:
            raise ValueError(f"{self.path} {error}") from None
        except OSError as error:
            raise ValueError(f"cannot {verb} {self.path}: {error.strerror}") from None
        except sqlite3.ProgrammingError:
            raise ValueError(f"{self.path} has been closed") from None
        except (sqlite3.Error, ValueError) as error:
            if str(error).startswith("cannot write"):
                raise
            if verb == "write" or "locked" in str(error):
                raise ValueError(f"cannot {verb} {self.path}: {error}") from None
            raise ValueError(f"the map {self.path} is damaged: {error}") from None


class _Refusal(Exception):
    """What the file is, said after its name."""


def _row(number: int, keyframe: Keyframe) -> tuple[Any, ...]:
    camera = json.dumps(dataclasses.asdict(keyframe.features.camera), default=float)
    blobs = keyframe.down.astype("<f8").tobytes(), keyframe.features.table.tobytes(), keyframe.image
    return number, keyframe.stamp, camera, *blobs


def _checksum(row: Sequence[Any]) -> int:
    checksum = 0
    for cell in row:
        checksum = zlib.crc32(cell if isinstance(cell, bytes) else str(cell).encode(), checksum)
    return checksum


def _joined(blobs: Iterable[bytes], dtype: Any) -> np.ndarray:
    return np.frombuffer(b"".join(blobs), dtype).copy()
