"""Where compiled kernels are kept, and when they are out of date."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from ffd_ros.files import replacing

_IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
#: What Python raises when a name has gone, or a function takes other arguments.
CHANGED_INTERFACE = (ImportError, AttributeError, TypeError)


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module's source, and of all that it imports from its package, however deep.

    Whatever a kernel calls, and every constant that it freezes, comes from one of those.
    """
    package, sources, waiting = module.partition(".")[0], {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.partition(".")[0] == package and name in sys.modules:
            sources[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:10]


@functools.cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A module's source, and every name in its imports that may be a module's."""
    source, names = Path(sys.modules[module].__file__ or os.devnull).read_bytes(), []
    for origin, imported in _IMPORT.findall(source):
        members = re.findall(rb"[\w.]+", imported)
        names += [origin, *(origin + b"." + name for name in members)] if origin else members
    return source, [name.decode() for name in names]


class KernelCache:
    """One kernel's file, in the first place that has it or can be written.

    Numba's own cache passes over a folder that is read-only, and goes by the sources' paths and
    times. Here, a file's name says all that its code depends on, so it holds wherever it is found.

    This takes the place of a dispatcher's cache, and so relies on private parts of Numba. If those
    have changed, it raises one of `CHANGED_INTERFACE`, here or when the dispatcher compiles.
    """

    #: Numba reads this for a dispatcher's statistics.
    cache_path = None

    def __init__(self, dispatcher: Any) -> None:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        # These are looked up first, so that a missing one is noticed before anything is compiled.
        self._reduce, self._rebuild = CompileResult._reduce, CompileResult._rebuild
        self._dumps, self._initialize_runtime = dumps, rtsys.initialize
        if not hasattr(dispatcher._cache, "load_overload"):
            raise AttributeError("a dispatcher's cache has no method load_overload")
        dispatcher._cache = self

        function = dispatcher.py_func
        versions = sys.implementation.cache_tag, *(m.__version__ for m in (numba, llvmlite, np))
        processor = dispatcher.targetctx.codegen().magic_tuple()
        platform = hashlib.sha256(repr((versions, processor)).encode()).hexdigest()[:10]
        name = f"{function.__module__}.{function.__qualname__}_{platform}.kernel"
        #: Where the kernel is kept; None as long as it is not.
        self.file: Path | None = None
        self._content, self._vacancy = b"", None
        for folder in _places(Path(function.__code__.co_filename)):
            if content := _intact(folder / name):
                self.file, self._content = folder / name, content
                break
            if _is_writable(folder):
                self._vacancy = folder / name
                break

    def load_overload(self, _: Any, context: Any) -> Any:
        """The compiled kernel, or None. Numba calls this before it compiles."""
        content, self._content = self._content, b""
        if not content:
            return None
        # Numba would refresh the whole context: half a second of imports that only compiling needs.
        self._initialize_runtime(context)
        return self._rebuild(context, *pickle.loads(content))

    def save_overload(self, _: Any, compiled: Any) -> None:
        """Keep it, if the disk allows. Code that holds this process's addresses cannot be kept."""
        if self._vacancy and _intact(self._vacancy):  # another process was faster
            self.file = self._vacancy
        elif self._vacancy and not compiled.library.has_dynamic_globals:
            content = self._dumps(self._reduce(compiled))
            with contextlib.suppress(OSError, ValueError):
                self._vacancy.unlink(missing_ok=True)  # a damaged one may be read-only
                with replacing(self._vacancy) as temporary:
                    temporary.write_bytes(hashlib.sha256(content).digest() + content)
                self.file = self._vacancy


def file_in_numbas_cache(dispatcher: Any) -> Path | None:
    """The index that Numba's own cache keeps for this dispatcher's function, if there is one."""
    if not (folder := dispatcher.stats.cache_path):
        return None
    name = dispatcher.py_func.__qualname__.rpartition(".")[2]
    return next(Path(folder).glob(f"*.{name}-*.nbi"), None)


def _places(source: Path) -> Iterator[Path]:
    if chosen := numba.config.CACHE_DIR:
        yield Path(os.path.abspath(chosen), "ffd_ros")
    yield source.absolute().parent / "__pycache__"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if user.is_absolute():  # which it is not for a user without a home
        yield user / "numba" / "ffd_ros"
    with contextlib.suppress(OSError):
        yield _private_folder()


def _intact(path: Path) -> bytes:
    """A file's content; nothing if it is absent, or damaged as by a power loss."""
    try:
        data = path.read_bytes()
    except OSError:
        return b""
    checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else b""


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"ffd_ros-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The cache holds code that gets executed, so nobody else may be able to write it.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private")
    return folder
