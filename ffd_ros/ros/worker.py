"""A thread with a short queue, in which the newest item wins."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from ffd_ros.ros.diagnostics import Failures

Item = TypeVar("Item")


class Worker(Generic[Item]):
    """Handles items off the executor's thread, which stays free for parameters and new frames."""

    def __init__(
        self, name: str, handle: Callable[[Item], None], capacity: int, failures: Failures
    ) -> None:
        """If `handle` raises, that is one of the node's `failures`, and the next item is taken."""
        #: Items that newer ones pushed out of the queue.
        self.dropped = 0
        self._handle = handle
        self._failures = failures
        self._queue: deque[Item] = deque(maxlen=capacity)
        self._changed = threading.Condition()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, item: Item) -> None:
        """Queue an item; if the queue is full, its oldest is dropped."""
        with self._changed:
            if len(self._queue) == self._queue.maxlen:
                self.dropped += 1
            self._queue.append(item)
            self._changed.notify()

    def close(self) -> None:
        """Finish the item in hand, and stop."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closed)
                if self._closed:
                    return
                item = self._queue.popleft()
            with self._failures.caught(self._thread.name):
                self._handle(item)
