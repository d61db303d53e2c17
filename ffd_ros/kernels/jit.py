"""How kernels are declared and compiled."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from ffd_ros.kernels.cache import enable_cache, source_digest

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel can neither allocate nor count references. With NumPy's error
# model a singular Hessian gives inf or NaN, which then fails every comparison.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_kernels: list[Kernel] = []
_lock = threading.Lock()


def step(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: F) -> F:
    """Like `step`, for a function that must be inlined: one in a hot loop, or taking vectors."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(*argument_types: Any) -> Callable[[F], F]:
    """Declare a function that Python calls: one signature, cached on disk, GIL released.

    It is compiled at its first call, or earlier by `compile_kernels`.
    """

    def declare(function: F) -> F:
        _kernels.append(Kernel(function, argument_types))
        return cast(F, _kernels[-1])

    return declare


def compile_kernels(*modules: str) -> bool:
    """Make the kernels of these imported modules or packages ready; True if all were cached."""
    prefixes = tuple(f"{module}." for module in modules)
    cached = [each.prepare() for each in _kernels if f"{each.module}.".startswith(prefixes)]
    return all(cached)


class _Notice(event.Listener):
    """Logs once a process that the wait has a reason. Numba tells only of real compilations."""

    given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            self.given = True
            logging.getLogger("ffd_ros").warning(
                "compiling kernels for this machine; later starts load them from a cache"
            )

    def on_end(self, _: Any) -> None:
        """Numba's interface asks for this too."""


_notice = _Notice()


class Kernel:
    """What `kernel` makes of a function."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.module, self.__doc__ = function.__module__, function.__doc__
        #: Numba's compiled function; None until it is first needed.
        self.dispatcher: Any = None
        self._function, self._signature = function, signature
        # Numba notices edits only to the file of the cached function, not to what it calls. The
        # cache file is named after the function, so the name carries a digest of those sources.
        function.__qualname__ += f"_{source_digest(self.module)}"

    def __call__(self, *arguments: Any) -> Any:
        """Run it."""
        if self.dispatcher is None:
            self.prepare()
        return self.dispatcher(*arguments)

    def prepare(self) -> bool:
        """Load or compile it, unless that is done; True if it came from the disk cache."""
        if self.dispatcher is None:
            with _lock, event.install_listener("numba:compile", _notice):
                self.dispatcher = self.dispatcher or self._compile()
        return not self.dispatcher.stats.cache_misses

    def _compile(self) -> Any:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(self._function)
        enable_cache(dispatcher)
        try:
            dispatcher.compile(self._signature)
        except Exception:
            # A full disk fails only after compiling. A cache file cut short by a power loss fails
            # before, with whatever unpickling it raises; recompile() empties the cache's index.
            if not dispatcher.signatures:
                dispatcher.recompile()
                dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        numba.typeof(np.zeros(1))  # its first use imports more of NumPy, in 10 ms
        return dispatcher
