"""How kernels are compiled and cached."""

from __future__ import annotations

import functools
import hashlib
import os
import stat
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel can neither allocate nor count references. With NumPy's error
# model a singular Hessian gives inf or NaN, which then fails every comparison.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_kernels: list[tuple[Any, Any]] = []
_lock = threading.Lock()


def step(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: F) -> F:
    """Like `step`, for a function that must be inlined: one in a hot loop, or taking vectors."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(*argument_types: Any) -> Callable[[F], F]:
    """Declare a function that Python calls: one signature, cached on disk, GIL released."""

    def declare(function: F) -> F:
        # Numba notices edits only to the file of the cached function, not to what it calls. The
        # cache file is named after the function, so the name carries a digest of all our sources.
        function.__qualname__ += f"_{_source_digest()}"
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        _enable_cache(dispatcher)
        _kernels.append((dispatcher, argument_types))
        return dispatcher

    return declare


def compile_kernels() -> bool:
    """Make every declared kernel ready to run; True if all came from the disk cache."""
    with _lock:
        for dispatcher, signature in _kernels:
            if not dispatcher.signatures:
                _compile(dispatcher, signature)
        numba.typeof(np.zeros(1))  # its first use imports more of NumPy, in 10 ms
        return not any(dispatcher.stats.cache_misses for dispatcher, _ in _kernels)


def _compile(dispatcher: Any, signature: Any) -> None:
    try:
        dispatcher.compile(signature)
    except Exception:
        # A full disk fails only after compiling. A cache file cut short by a power loss fails
        # before, with whatever unpickling it raises; recompile() empties the cache's index.
        if not dispatcher.signatures:
            dispatcher.recompile()
            dispatcher.compile(signature)
    dispatcher.disable_compile()


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def _enable_cache(dispatcher: Any) -> None:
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
