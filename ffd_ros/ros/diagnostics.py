"""What a node says about itself, on /diagnostics and in its log."""

from __future__ import annotations

import contextlib
import re
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.timer import Timer

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_REPEAT_SECONDS = 10.0
_MOST_KINDS = 20


@dataclass(frozen=True)
class Status:
    """The state of one part of a node."""

    level: bytes
    message: str
    values: dict[str, Any] = field(default_factory=dict)
    logged: bool = True  # False if the part writes its own log


def steady_timer(node: Node, seconds: float, callback: Callable[[], None]) -> Timer:
    """A timer that also runs while simulated time stands still."""
    return node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def _kind(message: str) -> str:
    return re.sub(r"-?[0-9.]+", "#", message)


class ThrottledLog:
    """Warns of each kind of trouble at once, then at most every ten seconds."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._times: dict[str, float] = {}

    def __call__(self, message: str) -> None:
        """Warn, unless a message that differs only in its numbers was just written."""
        now = time.monotonic()
        self._times = {kind: at for kind, at in self._times.items() if now - at < _REPEAT_SECONDS}
        if _kind(message) not in self._times and len(self._times) < _MOST_KINDS:
            self._times[_kind(message)] = now
            self._logger.warning(message)


class Failures:
    """The unexpected exceptions of a node's threads, which go on with their next piece of work."""

    def __init__(self, node: Node) -> None:
        self._warn = ThrottledLog(node)
        self._count = 0
        self._message = ""
        self._shown_until = 0.0

    @contextlib.contextmanager
    def caught(self, thread: str) -> Iterator[None]:
        """Count and log an exception from the block, in place of raising it."""
        try:
            yield
        except Exception as error:
            self._count += 1
            self._message = f"{thread} failed: {type(error).__name__}: {error}"
            self._shown_until = time.monotonic() + _REPEAT_SECONDS
            self._warn(f"{thread} failed: {traceback.format_exc(-3)}")

    def status(self) -> Status | None:
        """The diagnostic `threads`; None until one has failed."""
        if not self._count:
            return None
        level = ERROR if time.monotonic() < self._shown_until else OK
        message = self._message if level == ERROR else f"working again, after {self._message}"
        return Status(level, message, {"failures": self._count}, logged=False)


class Diagnostics:
    """Publishes the parts' states once a second, and logs the bad ones when they change."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._parts: dict[str, Callable[[], Status | None]] = {}
        self._troubles: dict[str, str] = {}
        self.hardware_id = ""
        self.failures = Failures(node)
        self.add("threads", self.failures.status)
        steady_timer(node, 1.0, self._publish)

    def add(self, part: str, report: Callable[[], Status | None]) -> None:
        """Register a part; while `report` returns None, it is left out."""
        self._parts[part] = report

    def _publish(self) -> None:
        array = DiagnosticArray()
        array.header.stamp = self._node.get_clock().now().to_msg()
        # With its namespace, so that several cameras' nodes can be told apart.
        node_name = self._node.get_fully_qualified_name().lstrip("/")
        for part, report in self._parts.items():
            if status := report():
                self._log(part, status)
                entry = DiagnosticStatus(level=status.level, message=status.message)
                entry.name = f"{node_name}: {part}"
                entry.hardware_id = self.hardware_id
                entry.values = [
                    KeyValue(key=key, value=f"{v:.3f}" if isinstance(v, float) else str(v))
                    for key, v in status.values.items()
                ]
                array.status.append(entry)
        self._publisher.publish(array)

    def _log(self, part: str, status: Status) -> None:
        if status.level == OK:
            if self._troubles.pop(part, None):
                self._node.get_logger().info(f"{part}: {status.message}")
        elif status.logged and self._troubles.get(part) != _kind(status.message):
            self._troubles[part] = _kind(status.message)
            self._node.get_logger().warning(f"{part}: {status.message}")


class Rate:
    """The rate at which a counter has risen since it was last asked."""

    def __init__(self) -> None:
        self._count, self._time = 0, time.monotonic()

    def __call__(self, count: int) -> float:
        """Take the counter's present value, and return its rise per second."""
        now = time.monotonic()
        rate = (count - self._count) / max(now - self._time, 1e-9)
        self._count, self._time = count, now
        return rate
