"""A tracker's ~/odometry, each pose with its segment, for the mapper."""

from __future__ import annotations

from collections.abc import Callable

from nav_msgs.msg import Odometry
from sensor_msgs.msg import TimeReference

from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.ros.outputs.messages import segment_of

_MOST_UNPAIRED = 100  # So many poses and segment numbers may wait for each other.


class TrackerPoses:
    """Pairs the two topics by their stamps. A tracker without ~/segment gives the segment None."""

    def __init__(self, take: Callable[[Odometry, int | None], None]) -> None:
        self._take = take
        self._poses: dict[int, Odometry] = {}
        self._segments: dict[int, int] = {}
        self._hears_segments = False

    def take_segment(self, message: TimeReference) -> None:
        """Take the segment of the pose with the same stamp."""
        self._hears_segments = True
        stamp, segment = stamp_nanoseconds(message.header.stamp), segment_of(message)
        if pose := self._poses.pop(stamp, None):
            self._poses = {at: each for at, each in self._poses.items() if at > stamp}
            self._take(pose, segment)
            return
        self._segments[stamp] = segment
        if len(self._segments) > _MOST_UNPAIRED:
            del self._segments[next(iter(self._segments))]

    def take_odometry(self, message: Odometry) -> None:
        """Take a pose. It waits for its segment, unless the tracker publishes none."""
        stamp = stamp_nanoseconds(message.header.stamp)
        if stamp in self._segments or not self._hears_segments:
            self._poses.clear()
            self._take(message, self._segments.pop(stamp, None))
            return
        self._poses[stamp] = message
        if len(self._poses) > _MOST_UNPAIRED:  # Another tracker has taken its place.
            self._hears_segments = False
