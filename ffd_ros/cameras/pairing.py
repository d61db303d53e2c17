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
# Until the period is known, the shortest is assumed, under which a pair is certain.
_SHORTEST_PERIOD = 10_000_000
# This period is assumed for a lone frame that can wait no longer.
_LONE_PERIOD = 100_000_000
_HISTORY = 9
_JUMP = 500_000_000
_MOST_WAITING_IN_A_RECORDING = 30


class _Period:
    """The usual time between stamps, whatever frames are dropped or clocks jump."""

    def __init__(self) -> None:
        self.last: int | None = None
        self._intervals: deque[int] = deque(maxlen=_HISTORY)

    def note(self, stamp: int) -> None:
        if self.last is not None and stamp > self.last:
            self._intervals.append(stamp - self.last)
        self.last = stamp

    @property
    def value(self) -> int:
        return statistics.median_low(self._intervals) if self._intervals else 0

    @property
    def least(self) -> int:
        """The shortest of the recent intervals; 0 until there are enough."""
        return min(self._intervals) if len(self._intervals) == _HISTORY else 0


class Pairing(Generic[Main, Other]):
    """Hands out every main item once, in order, with its partner or without one."""

    def __init__(self, capacity: int) -> None:
        """`capacity` is how many items of a side may wait for the other side."""
        self._capacity = capacity
        self._mains: deque[tuple[int, Main]] = deque()
        self._partners: deque[tuple[int, Other]] = deque(maxlen=capacity)
        self._main_period = _Period()
        self._partner_period = _Period()

    @property
    def waiting(self) -> bool:
        """Whether a main item still hopes for a partner."""
        return bool(self._mains)

    def add_main(self, stamp: int, item: Main) -> None:
        """Queue a main item."""
        self._main_period.note(stamp)
        self._mains.append((stamp, item))

    def add_partner(self, stamp: int, item: Other) -> None:
        """Offer a partner."""
        if self._partners and stamp < self._partners[-1][0]:  # the clock went back
            self._partners.clear()
        self._partner_period.note(stamp)
        self._partners.append((stamp, item))

    def take(
        self, tolerance: int | None, overdue: Callable[[Main], bool] = lambda _: False
    ) -> Iterator[tuple[Main, Other | None]]:
        """The main items that have a partner, can no longer get one, or are overdue.

        `tolerance` is in nanoseconds, or HALF_A_FRAME of the faster side.
        """
        periods = self._main_period.value, self._partner_period.value
        period = min(filter(None, periods), default=0)
        while self._mains:
            stamp, main = self._mains[0]
            last_chance = len(self._mains) > self._capacity or overdue(main)
            if tolerance is None:
                span = period or (_LONE_PERIOD if last_chance else _SHORTEST_PERIOD)
                limit = round(_HALF * span)
                certain = span // 2
            else:
                limit = certain = tolerance
            known = tolerance is not None or period
            last_chance = last_chance or bool(known and self._none_to_come(stamp, limit))
            delays = [other - stamp for other, _ in self._partners]
            delay = min(delays, key=abs, default=None)
            partner = None
            if delay is not None and abs(delay) <= (limit if last_chance else certain):
                index = delays.index(delay)
                partner = self._partners[index][1]
                # One that is nearer to the next main item stays, or all later pairs would shift.
                used = index + 1 if delay <= certain else index
                for _ in range(used):
                    self._partners.popleft()
            elif not last_chance:
                return
            self._mains.popleft()
            yield main, partner

    def _none_to_come(self, stamp: int, limit: int) -> bool:
        """Whether the partner's camera has moved on, or is the slower one and not yet due."""
        mains, partners = self._main_period, self._partner_period
        if partners.last is not None and partners.last <= stamp:
            slower = partners.least > 1.5 * mains.value > 0
            return slower and partners.last + partners.least > stamp + limit + mains.value / 4
        # Far later stamps date from before a jump.
        return bool(self._partners) and self._partners[-1][0] - stamp < _JUMP + 2 * mains.value


def pair_recorded(
    items: Iterable[tuple[bool, int, Item]], tolerance: int | None
) -> Iterator[tuple[Item, Item | None]]:
    """Each main item with its partner or None, from (is a partner, stamp, item) as recorded."""
    pairing: Pairing[Item, Item] = Pairing(_MOST_WAITING_IN_A_RECORDING)
    for is_partner, stamp, item in items:
        if is_partner:
            pairing.add_partner(stamp, item)
        else:
            pairing.add_main(stamp, item)
        yield from pairing.take(tolerance)
    yield from pairing.take(tolerance, overdue=lambda _: True)
