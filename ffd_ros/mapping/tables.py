"""The tables of a map's file, which docs/map.md describes.

Every row has a checksum, since SQLite notices damage only to its own structure. Damage raises
sqlite3.DatabaseError.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
import sqlite3
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.mapping.graph import EDGE_DTYPE, PoseGraph
from ffd_ros.mapping.index import INDEXED
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.occupancy.scan import Scan
from ffd_ros.mapping.occupancy.scans import KEPT, KeptScan
from ffd_ros.registration.features import FEATURE_DTYPE, Features

VERSION = 2
APPLICATION_ID = int.from_bytes(b"FFDM", "big")

_TYPE_NAMES = {int: "INTEGER", str: "TEXT", bytes: "BLOB"}
#: Each table also has an `id` before these columns, and a `checksum` after them.
_COLUMNS: dict[str, dict[str, type]] = {
    "keyframes": {"stamp": int, "camera": str, "down": bytes, "features": bytes, "image": bytes},
    "poses": {"part": int, "pose": bytes},
    "edges": {"edge": bytes},
    "summary": {"origin": int, "keyframes": int, "edges": int},
    "scans": {"serial": int, "scan": bytes},
    "scan_summary": {"scans": int, "serial": int},
}
_SINCE_VERSION_2 = "scans", "scan_summary"

Row = dict[str, Any]


class Summary(NamedTuple):
    """What the other tables must hold."""

    origin: int  # the keyframe that names the main part
    keyframes: int
    edges: int
    scans: int = 0
    serial: int = 0  # that the next scan will have


@dataclasses.dataclass(frozen=True)
class Contents:
    """What is kept in memory of a map. The lists have an item for each keyframe."""

    summary: Summary
    graph: PoseGraph
    stamps: list[int]
    descriptors: list[np.ndarray]  # those that the index takes
    checksums: list[int]
    scans: list[KeptScan]  # of these, a keyframe may have any number
    version: int


def empty_map() -> bytes:
    """The file of a map without keyframes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "empty"
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            _create(database, _COLUMNS)
            write_summary(database, Summary(origin=0, keyframes=0, edges=0))
        return path.read_bytes()


def migrate(database: sqlite3.Connection) -> None:
    """Bring a file up to this version, within the transaction of its next step. No row changes."""
    if _version(database) == 1:
        _create(database, _SINCE_VERSION_2)


def _create(database: sqlite3.Connection, tables: Iterable[str]) -> None:
    database.execute(f"PRAGMA user_version = {VERSION}")
    for table in tables:
        fields = [f"{name} {_TYPE_NAMES[kind]}" for name, kind in _COLUMNS[table].items()]
        fields = ["id INTEGER PRIMARY KEY", *fields, "checksum INTEGER"]
        database.execute(f"CREATE TABLE {table} ({', '.join(fields)})")


def _version(database: sqlite3.Connection) -> int:
    """The header has no checksum, so the tables must bear its number out."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    (has_scans,) = database.execute(
        "SELECT count(*) FROM sqlite_master WHERE name = 'scans'"
    ).fetchone()
    if version != 1 + has_scans:
        raise sqlite3.DatabaseError(f"its tables are not those of version {version}")
    return int(version)


def read_contents(database: sqlite3.Connection) -> Contents:
    """Read and check every row."""
    summary = read_summary(database)
    stamps, downs, descriptors, checksums = [], [], [], []
    for row in _rows(database, "keyframes"):
        features = np.frombuffer(row["features"], FEATURE_DTYPE)
        stamps.append(row["stamp"])
        downs.append(row["down"])
        descriptors.append(features["descriptor"][:INDEXED].copy())
        checksums.append(row["checksum"])
    poses = list(_rows(database, "poses"))
    edges = [row["edge"] for row in _rows(database, "edges")]
    if not len(stamps) == len(poses) == summary.keyframes or len(edges) != summary.edges:
        raise sqlite3.DatabaseError("rows are missing")
    version, scans = _version(database), []
    for row in _rows(database, "scans") if version > 1 else ():
        scans.append(KeptScan(row["id"], row["serial"], Scan.from_bytes(row["scan"])))
    if len(scans) != summary.scans or (scans and scans[-1].slot >= KEPT * len(stamps)):
        raise sqlite3.DatabaseError("rows are missing")
    graph = PoseGraph()
    graph.edges = _joined(edges, EDGE_DTYPE)
    graph.parts = np.array([row["part"] for row in poses], int)
    graph.poses = _joined((row["pose"] for row in poses), "<f8").reshape(-1, 4, 4)
    graph.downs = _joined(downs, "<f8").reshape(-1, 3)
    return Contents(summary, graph, stamps, descriptors, checksums, scans, version)


def read_summary(database: sqlite3.Connection) -> Summary:
    """Read the summary alone."""
    row = _row(database, "summary", 0)
    summary = Summary(row["origin"], row["keyframes"], row["edges"])
    if _version(database) == 1:
        return summary
    row = _row(database, "scan_summary", 0)
    return summary._replace(scans=row["scans"], serial=row["serial"])


def read_keyframe(database: sqlite3.Connection, number: int, checksum: int) -> Features:
    """Read the features and the image of the keyframe that had this checksum."""
    row = _row(database, "keyframes", number)
    if row["checksum"] != checksum:
        raise sqlite3.DatabaseError(f"keyframe {number} is another one")
    fields = json.loads(row["camera"])
    camera = Camera(**fields | {"distortion": tuple(fields["distortion"])})
    return Features(camera, np.frombuffer(row["features"], FEATURE_DTYPE), row["image"])


def write_keyframe(database: sqlite3.Connection, number: int, keyframe: Keyframe) -> int:
    """Write one keyframe, and return its checksum."""
    camera = json.dumps(dataclasses.asdict(keyframe.features.camera), default=float)
    down = keyframe.down.astype("<f8").tobytes()
    features = keyframe.features.table.tobytes()
    cells = number, keyframe.stamp, camera, down, features, keyframe.image
    _put(database, "keyframes", [cells])
    return _checksum(cells)


def write_graph(
    database: sqlite3.Connection, graph: PoseGraph, moved: Iterable[int], first_edge: int
) -> None:
    """Write the poses of the keyframes that have moved, and the edges from this one on."""
    poses = graph.poses.astype("<f8", copy=False)
    _put(database, "poses", ((int(n), int(graph.parts[n]), poses[n].tobytes()) for n in moved))
    new_edges = range(first_edge, len(graph.edges))
    _put(database, "edges", ((n, graph.edges[n].tobytes()) for n in new_edges))


def write_scan(database: sqlite3.Connection, kept: KeptScan) -> bool:
    """Write a scan into its slot, and return whether that was empty."""
    taken = database.execute("SELECT id FROM scans WHERE id = ?", (kept.slot,)).fetchall()
    _put(database, "scans", [(kept.slot, kept.serial, kept.scan.to_bytes())])
    return not taken


def write_summary(database: sqlite3.Connection, summary: Summary) -> None:
    """Replace the summary."""
    _put(database, "summary", [(0, summary.origin, summary.keyframes, summary.edges)])
    _put(database, "scan_summary", [(0, summary.scans, summary.serial)])


def _put(database: sqlite3.Connection, table: str, rows: Iterable[Sequence[Any]]) -> None:
    marks = ", ".join("?" * (len(_COLUMNS[table]) + 2))
    checked = ((*cells, _checksum(cells)) for cells in rows)
    database.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", checked)


def _row(database: sqlite3.Connection, table: str, number: int) -> Row:
    rows = list(_rows(database, table, f"WHERE id = {number:d}"))
    if not rows:
        raise sqlite3.DatabaseError("rows are missing")
    return rows[0]


def _rows(database: sqlite3.Connection, table: str, which: str = "ORDER BY id") -> Iterator[Row]:
    columns = {"id": int, **_COLUMNS[table], "checksum": int}
    # A cursor that an error left open would keep its lock, and so hold up the writer.
    with contextlib.closing(database.execute(f"SELECT * FROM {table} {which}")) as cursor:
        for cells in cursor:
            types_fit = list(map(type, cells)) == list(columns.values())
            if not types_fit or _checksum(cells[:-1]) != cells[-1]:
                raise sqlite3.DatabaseError(f"a row of its {table} has changed")
            yield dict(zip(columns, cells, strict=True))


def _checksum(cells: Sequence[Any]) -> int:
    checksum = 0
    for cell in cells:
        checksum = zlib.crc32(cell if isinstance(cell, bytes) else str(cell).encode(), checksum)
    return checksum


def _joined(blobs: Iterable[bytes], dtype: Any) -> np.ndarray:
    return np.frombuffer(b"".join(blobs), dtype).copy()
