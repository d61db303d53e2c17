"""Collecting the messages of a tracker's keyframes."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.ros import keyframes
from ffd_ros.ros.inputs.subscription import is_remapped

_DEFAULT_TOPIC = "ffd_tracker/keyframes"
_SILENT_SECONDS = 5.0


class KeyframeInput:
    """Hands over each keyframe that is whole. If a message is lost, the next bridges the gap."""

    def __init__(self, node: Node, take: Callable[[keyframes.KeyframeMessages], None]) -> None:
        name = "keyframes" if is_remapped(node, "keyframes") else _DEFAULT_TOPIC
        self.topic = node.resolve_topic_name(name)
        self._node = node
        self._take = take
        self._heard = time.monotonic()
        self._pending: dict[int, dict[str, Any]] = {}
        self._stamps: dict[str, int] = {}  # each topic's last

    def subscribe(self) -> None:
        """The tracker begins when the cloud has a subscriber, so that comes last."""
        for name, kind in (keyframes.LATER_TOPICS | keyframes.TOPICS).items():
            take = functools.partial(self._on_message, name)
            self._node.create_subscription(kind, self.topic + name, take, keyframes.DEPTH)

    def explain_silence(self) -> str:
        """Why no keyframes come, or "" if they do."""
        if time.monotonic() < self._heard + _SILENT_SECONDS:
            return ""
        has_publisher = self._node.count_publishers(self.topic)
        cause = "its tracker has no pose" if has_publisher else "it has no publisher"
        return f"no keyframes come on {self.topic}: {cause}"

    def _on_message(self, name: str, message: Any) -> None:
        stamp = stamp_nanoseconds(message.header.stamp)
        if stamp <= self._stamps.get(name, -1):  # a bag has looped: what waits is of its last run
            self._pending = {}
            self._stamps = {}
        self._stamps[name] = stamp
        parts = self._pending.setdefault(stamp, {})
        parts[name] = message
        if self._is_whole(parts):
            del self._pending[stamp]
            self._heard = time.monotonic()
            names = *keyframes.TOPICS, *keyframes.LATER_TOPICS
            self._take(keyframes.KeyframeMessages._make(map(parts.get, names)))
        elif len(self._pending) > keyframes.DEPTH:
            del self._pending[next(iter(self._pending))]

    def _is_whole(self, parts: dict[str, Any]) -> bool:
        if not parts.keys() >= keyframes.TOPICS.keys():
            return False
        lacking = keyframes.LATER_TOPICS.keys() - parts.keys()
        return not any(self._node.count_publishers(self.topic + name) for name in lacking)
