"""Pairing main pictures with their partners by stamp, for recordings and subscriptions alike."""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

Main = TypeVar("Main")
Other = TypeVar("Other")
Item = TypeVar("Item")

#: As a tolerance: half the time between frames, which depth cameras' two stamps may differ by.
HALF_A_FRAME = None

_HALF = 0.55  # with room for jitter
_SHORTEST_PERIOD = 10_000_000  # assumed until the real one is known
_JUMP = 500_000_000
_MOST_WAITING_IN_A_RECORDING = 30


class _Period:
    """The usual time between stamps, whatever frames are dropped or clocks jump."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._intervals: deque[int] = deque(maxlen=9)

    def note(self, stamp: int) -> None:
        if self._last is not None and stamp > self._last:
            self._intervals.append(stamp - self._last)
        self._last = stamp

    @property
    def value(self) -> int:
        return statistics.median_low(self._intervals) if self._intervals else 0


class Pairing(Generic[Main, Other]):
    """Hands out every main item once, in order, with its partner or without one."""

    def __init__(self, capacity: int) -> None:
        """`capacity` is how many items of a side may wait for the other side."""
        self._capacity = capacity
        self._mains: deque[tuple[int, Main]] = deque()
        self._partners: deque[tuple[int, Other]] = deque(maxlen=capacity)
        self._periods = _Period(), _Period()

    @property
    def waiting(self) -> bool:
        """Whether a main item still hopes for a partner."""
        return bool(self._mains)

    def add_main(self, stamp: int, item: Main) -> None:
        """Queue a main item."""
        self._periods[0].note(stamp)
        self._mains.append((stamp, item))

    def add_partner(self, stamp: int, item: Other) -> None:
        """Offer a partner."""
        if self._partners and stamp < self._partners[-1][0]:  # the clock went back
            self._partners.clear()
        self._periods[1].note(stamp)
        self._partners.append((stamp, item))

    def take(
        self, tolerance: int | None, overdue: Callable[[Main], bool] = lambda _: False
    ) -> Iterator[tuple[Main, Other | None]]:
        """The main items that have a partner, can no longer get one, or are overdue.

        `tolerance` is in nanoseconds, or HALF_A_FRAME of the faster side.
        """
        settled = True
        if tolerance is None:
            known = [period.value for period in self._periods if period.value]
            tolerance, settled = round(_HALF * min(known or [_SHORTEST_PERIOD])), bool(known)
        while self._mains:
            stamp, main = self._mains[0]
            gaps = [abs(other - stamp) for other, _ in self._partners]
            partner = None
            if gaps and min(gaps) <= tolerance:
                for _ in range(gaps.index(min(gaps)) + 1):
                    partner = self._partners.popleft()[1]
            elif not (
                (settled and self._passed(stamp))
                or len(self._mains) > self._capacity
                or overdue(main)
            ):
                return
            self._mains.popleft()
            yield main, partner

    def _passed(self, stamp: int) -> bool:
        """Whether the partner's camera has moved on. Far later stamps date from before a jump."""
        return bool(self._partners) and 0 < self._partners[-1][0] - stamp < _JUMP


def pair_recorded(
    items: Iterable[tuple[bool, int, Item]], tolerance: int | None
) -> Iterator[tuple[Item, Item | None]]:
    """Each main item with its partner or None, from (is a partner, stamp, item) as recorded."""
    pairing: Pairing[Item, Item] = Pairing(_MOST_WAITING_IN_A_RECORDING)
    for is_partner, stamp, item in items:
        (pairing.add_partner if is_partner else pairing.add_main)(stamp, item)
        yield from pairing.take(tolerance)
    yield from pairing.take(tolerance, overdue=lambda _: True)
