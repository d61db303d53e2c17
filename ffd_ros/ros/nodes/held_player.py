"""The demo's player, which holds its first frame until its standard input is closed.

A subscriber alone is no sign to start: a short clip could end before DDS has shown the demo's
recorder to that subscriber.
"""

from __future__ import annotations

import os
from collections.abc import Iterator

from ffd_ros.cameras.frames import Frame
from ffd_ros.ros.nodes.player import PlayerNode
from ffd_ros.ros.nodes.player_topics import PlayerTopics


class HeldPlayerNode(PlayerNode):
    """In all else it is ffd_player."""

    def _play(self, frames: Iterator[Frame], topics: PlayerTopics) -> int:
        os.read(0, 1)  # not sys.stdin, whose lock a waiting thread must not hold at the exit
        return super()._play(frames, topics)
