"""The owner of a map's file, which is an SQLite database whose keyframes never change.

Others may move, replace or delete the file at any time. So nothing is read from it that is not
known by its checksum to be of the map that was opened, and nothing is written to it unless it is as
this writer left it. Only SQLite and the writer's `Claim` open it, because closing any other
descriptor would drop SQLite's locks throughout the process.
"""

from __future__ import annotations

import contextlib
import functools
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from ffd_ros.files import Inputs, user_path
from ffd_ros.mapping import tables
from ffd_ros.mapping.claim import Claim, ClaimedError, identity
from ffd_ros.mapping.graph import PoseGraph
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.occupancy.scans import KeptScan
from ffd_ros.registration.features import Features

_LOCK_SECONDS = 30  # for so long, a reader and the writer wait for each other
_CHANGED = "has been replaced or changed by another program since it was opened"

Result = TypeVar("Result")


class _Refusal(Exception):
    """What is wrong with the file, to be said after its name."""


class MapFile:
    """Opens a map, and checks all of it. One thread at a time may use it.

    All errors are a ValueError that names the file.
    """

    def __init__(self, path: str | Path, writable: bool) -> None:
        self.path = user_path(path)
        self._target = Path(os.path.realpath(self.path))  # `resolve` raises on a loop of links
        self._journal = Path(f"{self._target}-journal")
        self._closing = contextlib.ExitStack()
        self._claim: Claim | None = None
        self._copy: Path | None = None  # which is read in place of a file with an unfinished step
        self._unsaved: dict[int, Keyframe] = {}
        if writable:
            Inputs([]).protect(self.path)
        try:
            #: The map as it was when it was opened.
            self.contents = self._open(writable)
        except BaseException:
            self.close()
            raise
        #: That of the file's format. The first step that is saved makes it the latest.
        self.version = self.contents.version
        self._summary = self.contents.summary
        self._checksums = list(self.contents.checksums)

    def close(self) -> None:
        """Let go of the file. One that this has made, and that got no keyframe, is removed."""
        self._closing.close()

    def keyframe(self, number: int) -> Features:
        """Return its features with its image, also if saving it has failed."""
        if unsaved := self._unsaved.get(number):
            return unsaved.view
        checksum = self._checksums[number]
        with self._explained("read"), _damage_as_change():
            return self._read(lambda database: tables.read_keyframe(database, number, checksum))

    def save(
        self,
        graph: PoseGraph,
        origin: int,
        moved: Iterable[int],
        new: Keyframe | None = None,
        scan: KeptScan | None = None,
    ) -> None:
        """Add the new edges, the `new` last keyframe and a scan, and renew poses: all or none."""
        if new:
            self._unsaved[len(graph.poses) - 1] = new
        summary = self._summary._replace(
            origin=origin, keyframes=len(graph.poses), edges=len(graph.edges)
        )
        with self._explained("write"), self._transaction() as database:
            tables.migrate(database)
            checksums = [tables.write_keyframe(database, *each) for each in self._unsaved.items()]
            tables.write_graph(database, graph, moved, self._summary.edges)
            if scan:
                scans = summary.scans + tables.write_scan(database, scan)
                summary = summary._replace(scans=scans, serial=scan.serial + 1)
            tables.write_summary(database, summary)
        self._summary, self.version = summary, tables.VERSION
        self._checksums += checksums
        self._unsaved = {}

    def _open(self, writable: bool) -> tables.Contents:
        with self._explained("write" if writable else "read"):
            if self._target.exists() and not self._target.is_file():
                raise _Refusal("is not a map, but a folder or a device")
            if writable:
                self._claim_or_create()
            self._target.stat()  # whose error, unlike SQLite's, gives the cause
        with self._explained("read"):
            self._identity = identity(self._target)
            _check_header(self._target)
            self._reader = self._closing.enter_context(_connect(self._target, "mode=ro"))
            contents = self._read(tables.read_contents)
        if writable and self._copy:
            # The copy has shown that the journal is this map's. Reading now makes SQLite undo it.
            with self._explained("write"), _connect(self._target, "mode=rw") as database:
                tables.read_summary(database)
                self._reader = self._closing.enter_context(_connect(self._target, "mode=ro"))
                self._copy = None
        return contents

    def _claim_or_create(self) -> None:
        self._target.parent.mkdir(parents=True, exist_ok=True)
        self._claim = Claim(self._target)
        self._closing.callback(self._claim.release)
        if not self._claim.size:
            # That of a map which was deleted after a crash would be rolled back into this one.
            self._journal.unlink(missing_ok=True)
            empty = tables.empty_map()
            self._claim.fill(empty)
            self._closing.callback(self._claim.remove_if_it_holds, empty)

    def _read(self, read: Callable[[sqlite3.Connection], Result]) -> Result:
        """Read within one transaction, so that the writer cannot come between."""
        with self._reader:
            self._reader.execute("BEGIN")
            try:
                return read(self._reader)
            except sqlite3.OperationalError as error:
                if "readonly" not in str(error) or self._copy:
                    raise
        # A writer was killed within a step. Undoing that is writing, so it is done on a copy.
        self._check_name()
        self._copy = Path(self._closing.enter_context(tempfile.TemporaryDirectory())) / "map"
        with contextlib.suppress(FileNotFoundError):  # the next writer has undone it meanwhile
            shutil.copyfile(self._journal, f"{self._copy}-journal")
        shutil.copyfile(self._target, self._copy)
        self._reader = self._closing.enter_context(_connect(self._copy, "mode=rw"))
        return self._read(read)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Each has a new connection, which remembers no pages of a file that is now another."""
        if not (self._claim and self._claim.is_held):
            raise _Refusal("has been closed")
        self._check_name()
        with _connect(self._target, "mode=rw") as database, database:
            self._check_name()
            with _damage_as_change():
                database.execute("BEGIN IMMEDIATE")
                if tables.read_summary(database) != self._summary:
                    raise _Refusal(_CHANGED)
                if self._checksums:
                    tables.read_keyframe(database, len(self._checksums) - 1, self._checksums[-1])
            try:
                yield database
            finally:
                self._check_name()

    def _check_name(self) -> None:
        """SQLite finds a file's journal by its name, so it must not go on under another."""
        now = identity(self._target)
        if now is None:
            raise _Refusal("has been moved or deleted since it was opened")
        if now != self._identity:
            raise _Refusal(_CHANGED)

    @contextlib.contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except _Refusal as error:
            raise ValueError(f"{self.path} {error}") from None
        except ClaimedError:
            raise ValueError(f"{self.path} is being written by another program") from None
        except OSError as error:
            raise ValueError(f"cannot {verb} {self.path}: {error.strerror}") from None
        except sqlite3.ProgrammingError:
            raise ValueError(f"{self.path} has been closed") from None
        except (sqlite3.Error, ValueError) as error:
            if verb == "write" or not _is_damage(error):
                raise ValueError(f"cannot {verb} {self.path}: {error}") from None
            message = f"the map {self.path} is damaged: {error}"
            if self._copy:
                message += f"; if {self._journal.name} is of another map, take that file away"
            raise ValueError(message) from None


def check_openable(path: str | Path, writable: bool) -> None:
    """Raise the ValueError that a glance shows opening would. Nothing is changed or made."""
    target = Path(os.path.realpath(user_path(path)))
    try:
        if target.is_file() and (target.stat().st_size or not writable):
            _check_header(target)
        elif target.exists() and not target.is_file():
            raise _Refusal("is not a map, but a folder or a device")
        elif not writable:
            raise _Refusal("does not exist")
    except _Refusal as error:
        raise ValueError(f"{path} {error}") from None
    except (OSError, sqlite3.Error) as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def _connect(path: Path, options: str) -> contextlib.closing[sqlite3.Connection]:
    address = f"{path.as_uri()}?{options}"
    database = sqlite3.connect(address, _LOCK_SECONDS, check_same_thread=False, uri=True)
    # One flipped bit turns a blob into text, which is then left to the check of its row.
    database.text_factory = functools.partial(bytes.decode, errors="replace")
    return contextlib.closing(database)


def _check_header(path: Path) -> None:
    """Look without locks or journals, by which SQLite might change another program's file."""
    with _connect(path, "mode=ro&immutable=1") as database:
        try:
            database.execute("PRAGMA writable_schema = ON")  # which lets a file be too short
            (application,) = database.execute("PRAGMA application_id").fetchone()
            (version,) = database.execute("PRAGMA user_version").fetchone()
        except sqlite3.DatabaseError as error:
            if "not a database" not in str(error):
                raise
            application = None
    if application != tables.APPLICATION_ID:
        raise _Refusal("is not a map of ffd_ros")
    if version > tables.VERSION:
        raise _Refusal(
            f"is a map of version {version}, and this ffd_ros reads up to {tables.VERSION}"
        )


def _is_damage(error: Exception) -> bool:
    """Whether the file's content is at fault, and not the access to it."""
    of_access = "locked", "unable to open", "I/O error", "readonly", "is full"
    closed = isinstance(error, sqlite3.ProgrammingError)
    return not (closed or any(words in str(error) for words in of_access))


@contextlib.contextmanager
def _damage_as_change() -> Iterator[None]:
    """Around reading what was sound when the map was opened."""
    try:
        yield
    except (sqlite3.Error, ValueError) as error:
        if _is_damage(error):
            raise _Refusal(f"{_CHANGED}: {error}") from None
        raise
