"""How kernels are declared and compiled."""

from __future__ import annotations

import contextlib
import gc
import logging
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ffd_ros.kernels.cache import (
    CHANGED_INTERFACE,
    KernelCache,
    file_in_numbas_cache,
    source_digest,
)
from ffd_ros.kernels.waiting import telling_of

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel can neither allocate nor count references. With NumPy's error
# model a singular Hessian gives inf or NaN, which then fails every comparison.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_kernels: list[Kernel] = []
_lock = threading.Lock()
_uses_numbas_cache = False  # true once ours has failed with this version of Numba


def step(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return _for_any_constants(numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: F) -> F:
    """Like `step`, for a function that must be inlined: one in a hot loop, or taking vectors."""
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return _for_any_constants(dispatcher)


def _for_any_constants(dispatcher: Any) -> Any:
    """Keep Numba from compiling a function again for each constant that it is called with.

    LLVM folds the constants anyway. If Numba's interface changes, compiling only takes longer.
    """

    def template_for(arguments: tuple[Any, ...], *rest: Any) -> Any:
        plain = tuple(map(numba.types.unliteral, arguments))
        return type(dispatcher).get_call_template(dispatcher, plain, *rest)

    dispatcher.get_call_template = template_for
    return dispatcher


def kernel(*argument_types: Any) -> Callable[[F], F]:
    """Declare a function that Python calls: one signature, cached on disk, GIL released.

    It is compiled at its first call, or earlier by `compile_kernels`.
    """

    def declare(function: F) -> F:
        _kernels.append(Kernel(function, argument_types))
        return cast(F, _kernels[-1])

    return declare


def declared_kernels(*modules: str) -> list[Kernel]:
    """The kernels of these imported modules or packages."""
    prefixes = tuple(f"{module}." for module in modules)
    return [each for each in _kernels if f"{each.module}.".startswith(prefixes)]


def compile_kernels(*modules: str) -> bool:
    """Make the kernels of these imported modules or packages ready; True if all were cached."""
    cached = [each.prepare() for each in declared_kernels(*modules)]
    return all(cached)


class Kernel:
    """What `kernel` makes of a function."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.module, self.__doc__ = function.__module__, function.__doc__
        self.name = f"{self.module.removeprefix('ffd_ros.')}.{function.__name__}"
        #: Numba's compiled function; None until it is first needed.
        self.dispatcher: Any = None
        #: Its file in the cache; None until then too, and if none could be written.
        self.file: Path | None = None
        self._function, self._signature = function, signature
        # The cache's file is named after the function, so an edit to its sources gives a new one.
        function.__qualname__ += f"_{source_digest(self.module)}"

    def __call__(self, *arguments: Any) -> Any:
        """Run it."""
        if self.dispatcher is None:
            self.prepare()
        return self.dispatcher(*arguments)

    def prepare(self) -> bool:
        """Load or compile it, unless that is done; True if it came from the disk cache."""
        if self.dispatcher is None:
            with _lock, _without_collections():
                self.dispatcher = self.dispatcher or self._compile()
        return not self.dispatcher.stats.cache_misses

    def _compile(self) -> Any:
        global _uses_numbas_cache
        if _uses_numbas_cache:
            return self._compile_with_numbas_cache()
        try:
            return self._compile_with_our_cache()
        except CHANGED_INTERFACE as error:
            cause = f"{type(error).__name__}: {error}"
        # If the fault is the kernel's own, this raises it again, and the cache is not blamed.
        dispatcher = self._compile_with_numbas_cache()
        _uses_numbas_cache = True
        logging.getLogger("ffd_ros").warning(
            f"our cache of kernels does not work with Numba {numba.__version__} ({cause}); "
            "Numba's own is used instead, which loads more slowly and must be writable"
        )
        return dispatcher

    def _compile_with_our_cache(self) -> Any:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(self._function)
        cache = KernelCache(dispatcher)
        self._compile_signature(dispatcher, is_cached=cache.file is not None)
        self.file = cache.file
        return dispatcher

    def _compile_with_numbas_cache(self) -> Any:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(self._function)
        with contextlib.suppress(RuntimeError):  # no folder can be written, so nothing is kept
            dispatcher.enable_caching()
        self._compile_signature(dispatcher, is_cached=file_in_numbas_cache(dispatcher) is not None)
        self.file = file_in_numbas_cache(dispatcher)
        return dispatcher

    def _compile_signature(self, dispatcher: Any, is_cached: bool) -> None:
        with contextlib.nullcontext() if is_cached else telling_of(self.name):
            dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        numba.typeof(np.zeros(1))  # its first use imports more of NumPy, in 10 ms


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Numba makes millions of objects, which the garbage collector would visit again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
