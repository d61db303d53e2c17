"""Running a few jobs at once, with as little delay as Python allows.

These are Python's threads, on kernels that release the GIL. They sleep between frames, and Numba's
threading layers, one of which aborts when two threads enter it, are never started.
concurrent.futures would add a tenth of a millisecond to each frame, and cannot place its threads.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import queue
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

# Linux has it. PyDLL, because the call is too short to release the GIL for.
_current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if os.name == "posix" else None


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Job:
    """A call that is made once, by whichever thread claims it first."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call
        self.claim, self.running = threading.Lock(), threading.Lock()
        self.running.acquire()
        self.result: Any = None
        self.error: BaseException | None = None

    def run_if_free(self) -> None:
        if self.claim.acquire(blocking=False):
            try:
                self.result = self._call()
            except BaseException as error:
                self.error = error
            self.running.release()


def _serve(jobs: queue.SimpleQueue[_Job | None]) -> None:
    while job := jobs.get():
        job.run_if_free()
        del job  # it holds the frame's mask


class Helpers:
    """Threads that end when this object is dropped."""

    def __init__(self, count: int) -> None:
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._threads = [
            threading.Thread(target=_serve, args=(self._jobs,), name="ffd_band", daemon=True)
            for _ in range(count)
        ]
        self._avoided = -1
        for thread in self._threads:
            thread.start()
            weakref.finalize(self, self._jobs.put, None)

    def run(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """The calls' results. The first is made here, and so is any that no helper has started."""
        self._avoid_this_core()
        jobs = [_Job(call) for call in calls]
        for job in jobs[1:]:
            self._jobs.put(job)
        for job in jobs:
            job.run_if_free()
        # Kernels read the image by its address, so not even Ctrl-C may return before they end.
        interruption = None
        for job in jobs:
            try:
                job.running.acquire()
            except KeyboardInterrupt as error:
                interruption = error
                job.running.acquire(timeout=10)
        if failure := interruption or next((job.error for job in jobs if job.error), None):
            raise failure
        return [job.result for job in jobs]

    def _avoid_this_core(self) -> None:
        """After a pause, Linux often wakes a helper on its caller's core, where it is no help."""
        if _current_core and (core := _current_core()) != self._avoided:
            self._avoided, cores = core, os.sched_getaffinity(0)
            with contextlib.suppress(OSError):
                for thread in self._threads:
                    os.sched_setaffinity(thread.native_id or 0, cores - {core} or cores)
