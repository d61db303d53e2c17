"""Decoding the next frames on another thread while one is in use."""

from __future__ import annotations

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Generator, Iterator

from ffd_ros.cameras.frames import Frame
from ffd_ros.recordings.source import Report, Source

#: Decoding pauses while this many frames wait, or this many bytes of pixels.
MOST_FRAMES, MOST_BYTES = 8, 32 << 20
_CLOSING_SECONDS = 5  # a read from a pipe or a lost mount may never return

#: A frame, a report that is yet to be made, what ended the frames, or None for their own end.
_Item = Frame | Callable[[], None] | BaseException | None


def prefetched(frames: Iterator[Frame]) -> Generator[Frame, None, None]:
    """The same frames and errors. Closing or dropping the result ends the thread."""
    return _Queue().serve(frames)


def prefetched_frames(source: Source, report: Report) -> Generator[Frame, None, None]:
    """`prefetched` for a source. Each report is made on the caller's thread, in its turn."""
    if source.live:  # its frames would go stale
        yield from source.frames(report)
    else:
        queue = _Queue()
        yield from queue.serve(source.frames(lambda why: queue.put(functools.partial(report, why))))


class _Unwanted(BaseException):
    """Unwinds the decoding thread, even out of a long run of frames that cannot be read."""


def _size(item: _Item) -> int:
    pictures = (item.main, item.partner) if isinstance(item, Frame) else ()
    return sum(picture.pixels.nbytes for picture in pictures if picture)


class _Queue:
    """Unlike queue.Queue, it is bounded in bytes too, and makes the next item wait unmade."""

    def __init__(self) -> None:
        self._items: collections.deque[_Item] = collections.deque()
        self._changed, self._closed = threading.Condition(), False

    def serve(self, frames: Iterator[Frame]) -> Generator[Frame, None, None]:
        thread = threading.Thread(
            target=self._fill, args=[frames], name="ffd_prefetch", daemon=True
        )
        try:
            thread.start()
            while (item := self._take()) is not None:
                if isinstance(item, Frame):
                    yield item
                elif isinstance(item, BaseException):
                    raise item
                else:
                    item()
        finally:
            with self._changed:
                self._closed = True
                self._items.clear()
                self._changed.notify()
            if thread.is_alive():
                thread.join(_CLOSING_SECONDS)

    def put(self, item: _Item) -> None:
        """Add it, and return when there is room for another."""
        with self._changed:
            self._items.append(item)
            self._changed.notify()
            self._changed.wait_for(lambda: self._closed or self._has_room())
            if self._closed:
                raise _Unwanted

    def _has_room(self) -> bool:
        return len(self._items) < MOST_FRAMES and sum(map(_size, self._items)) < MOST_BYTES

    def _take(self) -> _Item:
        with self._changed:
            self._changed.wait_for(lambda: self._items)
            self._changed.notify()
            return self._items.popleft()

    def _fill(self, frames: Iterator[Frame]) -> None:
        with contextlib.suppress(_Unwanted):
            try:
                for frame in frames:
                    self.put(frame)
            except BaseException as error:
                self.put(error)
            else:
                self.put(None)
            finally:  # here, since SQLite's objects must end on the thread that made them
                if isinstance(frames, Generator):
                    frames.close()
