"""Subscriptions that the executor never sees. Emptying a queue in one go costs far less."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.subscription import Subscription

#: How often a node empties such queues, and looks for new publishers.
REFRESH_SECONDS = 0.2


class NeverExecuted(MutuallyExclusiveCallbackGroup):
    """Give each subscription its own, since a group keeps a trace of every member it has had."""

    def can_execute(self, entity: Any) -> bool:
        """Refuse always, so that the messages stay in their queue."""
        return False


def take_all(subscription: Subscription | None) -> Iterator[tuple[bytes, Any]]:
    """What is in the queue, serialised and with its metadata. A flood cannot keep this going."""
    if subscription:
        with subscription.handle:
            for _ in range(subscription.qos_profile.depth):
                if not (taken := subscription.handle.take_message(subscription.msg_type, True)):
                    return
                yield taken
