"""A writer's claim to a file: to the very file that it opened, whatever becomes of the name."""

from __future__ import annotations

import errno
import fcntl
import os
import struct
import threading
import weakref
from pathlib import Path

#: A file's device and inode.
Identity = tuple[int, int]

# Linux's lock of an open file description. Unlike SQLite's locks, it outlasts the closing of other
# descriptors in the process. Unlike flock, it covers a range on NFS too. Not every Python names it.
_F_OFD_SETLK = 37
# The range is one byte behind SQLite's own, in the page that SQLite keeps free for locks.
_WRITERS_BYTE = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, (1 << 30) + 512, 1, 0)

_claims: weakref.WeakValueDictionary[Identity | None, Claim] = weakref.WeakValueDictionary()
_claiming = threading.Lock()


class ClaimedError(Exception):
    """Another writer has the file."""


def identity(path: Path) -> Identity | None:
    """That of the file which has this name now, if one has."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


class Claim:
    """Opens or makes a file, and keeps other writers out until it is released, dropped or killed.

    A forked child does not inherit it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with _claiming:
            # Known without opening the file, since closing it would drop that writer's locks.
            if identity(path) in _claims:
                raise ClaimedError
            while not self._open_and_lock():
                self._close()
            _claims[self._identity] = self

    @property
    def is_held(self) -> bool:
        """Whether it has not been released."""
        return self._close.alive

    @property
    def size(self) -> int:
        """Of the file, in bytes."""
        return os.fstat(self._descriptor).st_size

    def release(self) -> None:
        """Let the next writer have the file."""
        if self.is_held:
            del _claims[self._identity]
            self._close()

    def fill(self, content: bytes) -> None:
        """Write an empty file's first content. If that fails, the file is removed."""
        written = 0
        try:
            while written < len(content):
                written += os.pwrite(self._descriptor, content[written:], written)
            os.fsync(self._descriptor)
        except OSError:
            self.remove_if_it_holds(content[:written])
            raise

    def remove_if_it_holds(self, content: bytes) -> None:
        """Remove the file, unless something else has been moved or copied to its name."""

        def is_ours(name: Path) -> bool:
            held = os.pread(self._descriptor, len(content) + 1, 0)
            return identity(name) == self._identity and held == content

        if not (self.is_held and is_ours(self._path)):
            return
        # The name may change hands between the look and the removal, and a private one cannot.
        aside = self._path.with_name(f".ffd-{os.getpid()}-{self._identity[1]}")
        self._path.rename(aside)
        if is_ours(aside):
            aside.unlink()
        else:
            aside.rename(self._path)

    def _open_and_lock(self) -> bool:
        """Return whether the locked file still has the name, which its last writer may remove."""
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        self._close = weakref.finalize(self, os.close, self._descriptor)
        self._close.atexit = False
        try:
            fcntl.fcntl(self._descriptor, _F_OFD_SETLK, _WRITERS_BYTE)
        except OSError as error:
            self._close()
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise ClaimedError from None
            raise
        status = os.fstat(self._descriptor)
        self._identity = status.st_dev, status.st_ino
        return identity(self._path) == self._identity


def _release_in_child() -> None:
    for claim in list(_claims.values()):
        claim.release()
    _claiming.release()


os.register_at_fork(
    before=_claiming.acquire, after_in_parent=_claiming.release, after_in_child=_release_in_child
)
