"""Reading serialised TFMessages. No ROS is needed here."""

from __future__ import annotations

import struct
from collections.abc import Collection, Iterator

from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.tf_tree import Link

_HEADER = 4  # CDR's, whose second byte gives the byte order; alignment counts from its end
_LAYOUTS = {
    kind: (struct.Struct(f"{order}I"), struct.Struct(f"{order}iII"), struct.Struct(f"{order}7d"))
    for kind, order in ((b"\0\0", ">"), (b"\0\1", "<"))
}


def read_links(data: bytes, static: bool, only: Collection[bytes] | None = None) -> Iterator[Link]:
    """The transforms of a TFMessage, or `only` those of some children.

    rclpy would make six objects of each transform, which a busy /tf turns into most of a core.
    """
    if data[:2] not in _LAYOUTS:
        raise ValueError(f"TF messages are not in plain CDR, but in the encoding {data[:2].hex()}")
    number, start, pose = _LAYOUTS[data[:2]]
    at = _HEADER + number.size
    for _ in range(number.unpack_from(data, _HEADER)[0]):
        seconds, nanoseconds, parent_size = start.unpack_from(data, at)
        parent_at = at + start.size
        child_at = (parent_at + parent_size + 3 & ~3) + number.size
        child_end = child_at + number.unpack_from(data, child_at - number.size)[0]
        pose_at = (child_end - _HEADER + 7 & ~7) + _HEADER
        at = pose_at + pose.size
        child = data[child_at : child_end - 1].lstrip(b"/")
        if only is None or child in only:
            parent = data[parent_at : parent_at + parent_size - 1].lstrip(b"/")
            yield Link(
                stamp=seconds * NANOSECONDS + nanoseconds,
                parent=parent.decode(errors="replace"),
                child=child.decode(errors="replace"),
                values=pose.unpack_from(data, pose_at),
                static=static,
            )
