"""Where compiled kernels are kept, and when they are out of date."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)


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


def enable_cache(dispatcher: Any) -> None:
    """Use Numba's usual places, else a private temporary folder, else no cache."""
    config: Any = numba.config
    usual = config.CACHE_DIR
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        try:
            config.CACHE_DIR = _private_folder()
            dispatcher.enable_caching()
        except (OSError, RuntimeError):
            pass
        finally:
            config.CACHE_DIR = usual


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir()) / f"ffd_ros-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The cache holds code that gets executed, so nobody else may be able to write it.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private")
    return str(folder)
