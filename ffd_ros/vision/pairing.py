"""Pairing left and right images by their stamps."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

Left = TypeVar("Left")
Right = TypeVar("Right")


class Pairing(Generic[Left, Right]):
    """Hands out every left item once, in order, with its right partner or without one."""

    def __init__(self, capacity: int) -> None:
        """`capacity` is how many items of a side may wait for the other side."""
        self._capacity = capacity
        self._left: deque[tuple[int, Left]] = deque()
        self._right: deque[tuple[int, Right]] = deque(maxlen=capacity)

    @property
    def waiting(self) -> bool:
        """Whether a left item still hopes for a partner."""
        return bool(self._left)

    def add_left(self, stamp: int, item: Left) -> None:
        """Queue a left item."""
        self._left.append((stamp, item))

    def add_right(self, stamp: int, item: Right) -> None:
        """Offer a right item."""
        if self._right and stamp < self._right[-1][0]:  # the clock went back
            self._right.clear()
        self._right.append((stamp, item))

    def take(
        self, tolerance: int, overdue: Callable[[Left], bool] = lambda _: False
    ) -> Iterator[tuple[Left, Right | None]]:
        """The left items that have a partner, can no longer get one, or are overdue."""
        while self._left:
            stamp, left = self._left[0]
            gaps = [abs(other - stamp) for other, _ in self._right]
            partner = None
            if gaps and min(gaps) <= tolerance:
                for _ in range(gaps.index(min(gaps)) + 1):
                    partner = self._right.popleft()[1]
            elif not (self._passed(stamp) or len(self._left) > self._capacity or overdue(left)):
                return
            self._left.popleft()
            yield left, partner

    def _passed(self, stamp: int) -> bool:
        """Whether the right camera has moved on. Far later stamps date from before a jump."""
        return bool(self._right) and 0 < self._right[-1][0] - stamp < 500_000_000
